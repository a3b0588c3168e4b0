"""Dating the start of a wave by the changepoints around the rise that showed it.

Changes in the mean or variance are found by PELT (Killick, Fearnhead and Eckley, 2012) or binary segmentation.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Final, Self

import numpy as np
from ruptures import Binseg, KernelCPD, Pelt
from ruptures.base import BaseCost

from epitide.config.estimates import Change, Search, WaveSettings
from epitide.models.detection.waves.opening import OFFSET
from epitide.panel import Floats

# As a share of the whole series' variance. Without it, a run of equal values would have an infinite likelihood.
_VARIANCE_FLOOR = 1e-4

_WEEKS_BEFORE: Final = 12
_WEEKS_AFTER: Final = 4
_LEVEL_WEEKS: Final = 4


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


def date_start(totals: Floats, rise: int, earliest: int, period_days: int, settings: WaveSettings) -> int:
    """The position, from `earliest` to `rise`, of the first of the run of rising segments that leads to `rise`.

    Where no changepoint shows the rise yet, it is the first period of the week that ends at `rise`.
    """
    week = 7 // period_days
    first = max(earliest, rise - _WEEKS_BEFORE * week, int(np.isfinite(totals).argmax()))
    if first >= rise:
        return rise
    window = totals[first : rise + _WEEKS_AFTER * week + 1]
    logs = np.log(window + OFFSET)
    start, in_run = rise - week + 1, False
    for before, at, after in reversed(_changes(window, logs, week, settings)):
        if first + at > rise:
            continue
        if logs[at:after].mean() <= logs[before:at].mean():
            break
        if after - at > _LEVEL_WEEKS * week and (in_run or rise - first - at > _LEVEL_WEEKS * week):
            break
        # A total is dated by the end of its week, and a change by the middle.
        start, in_run = first + at - week // 2, True
    return min(max(start, earliest), rise)


def _changes(totals: Floats, logs: Floats, week: int, settings: WaveSettings) -> list[tuple[int, int, int]]:
    """Each changepoint, between the start of the segment before it and the stop of the one after."""
    # Daily totals overlap, so seven of them hold the evidence of one week.
    penalty = settings.penalty * week * (1 / 7 if settings.change == "mean" else 3 * math.log(len(totals) / week + 2))
    # A wave shows in the variance as larger steps, which logs would hide.
    values = np.diff(totals, prepend=totals[0]) if settings.change == "variance" else logs
    segments = find_segments(values, penalty, week, settings.change, settings.search)
    return [(before.start, after.start, after.stop) for before, after in pairwise(segments)]
