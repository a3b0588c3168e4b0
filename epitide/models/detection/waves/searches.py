"""Changepoints in the mean, the variance or both, by ruptures' PELT or binary segmentation."""

import math
from typing import Self

import numpy as np
from ruptures import Binseg, Pelt
from ruptures.base import BaseCost

from epitide.config.estimates import Change, Search
from epitide.panel import Floats

# As a share of the whole series' variance. Without it, a run of equal values would have an infinite likelihood.
_VARIANCE_FLOOR = 1e-4


def search_for_stops(centred: Floats, penalty: float, min_length: int, change: Change, search: Search) -> list[int]:
    """The position after each segment."""
    searcher = (Pelt if search == "pelt" else Binseg)(custom_cost=_Cost(change), min_size=min_length, jump=1)
    return list(searcher.fit(centred).predict(pen=penalty))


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
