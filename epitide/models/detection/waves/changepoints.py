"""Changes in the mean or variance of a series, by PELT (Killick, Fearnhead and Eckley, 2012) or binary segmentation."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from ruptures import Binseg, KernelCPD, Pelt
from ruptures.base import BaseCost

from epitide.config.estimates import Change, Search
from epitide.panel import Floats

# As a share of the whole series' variance. Without it, a run of equal values would have an infinite likelihood.
_VARIANCE_FLOOR = 1e-4


@dataclass(frozen=True, slots=True)
class Segment:
    """The positions from `start` up to, but not including, `stop`."""

    start: int
    stop: int
    mean: float


def find_segments(
    values: Floats, penalty: float, min_length: int, change: Change = "mean", search: Search = "pelt"
) -> list[Segment]:
    """Split finite `values` so as to minimise the segments' costs plus `penalty` for each changepoint.

    The cost is squared error for a change in the mean, and otherwise twice the negative normal log-likelihood. Binary
    segmentation is greedy, and may miss the minimum. A series too short to split is one segment.
    """
    if len(values) == 0:
        return []
    if change != "mean":
        min_length = max(min_length, 2)
    stops, centred = [len(values)], values - values.mean()
    if len(values) >= 2 * min_length and np.ptp(values) > 0:
        if (change, search) == ("mean", "pelt"):
            # With a linear kernel this is ruptures' `Pelt(model="l2", jump=1)`, but compiled.
            searcher = KernelCPD(kernel="linear", min_size=min_length)
        else:
            searcher = (Pelt if search == "pelt" else Binseg)(custom_cost=_Cost(change), min_size=min_length, jump=1)
        stops = searcher.fit(centred).predict(pen=penalty)
    return [Segment(int(start), int(stop), float(values[start:stop].mean())) for start, stop in pairwise([0, *stops])]


class _Cost(BaseCost):  # type: ignore[misc]
    """Costs of a centred series from running sums. Ruptures has none for a change in variance alone."""

    model = "normal_moments"
    min_size = 1

    def __init__(self, change: Change) -> None:
        self._change = change

    def fit(self, signal: Floats) -> Self:
        self.signal = signal
        self._sums: list[float] = [0.0, *np.cumsum(signal).tolist()]
        self._squares: list[float] = [0.0, *np.cumsum(signal**2).tolist()]
        self._floor = _VARIANCE_FLOOR * float(signal.var())
        return self

    def error(self, start: int, end: int) -> float:
        length, squares = end - start, self._squares[end] - self._squares[start]
        if self._change != "variance":
            squares -= (self._sums[end] - self._sums[start]) ** 2 / length
        return squares if self._change == "mean" else length * math.log(squares / length + self._floor)
