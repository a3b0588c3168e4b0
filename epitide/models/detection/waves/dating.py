"""Dating the start of a wave by the changepoints around the rise that showed it.

Changes in the mean or variance are found by PELT (Killick, Fearnhead and Eckley, 2012) or binary segmentation.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Final

import numpy as np

from epitide.config.estimates import Change, Search, WaveSettings
from epitide.models.detection.waves.opening import OFFSET
from epitide.panel import Floats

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
            stops = _stops_of_least_squares(centred, penalty, min_length)
        else:
            from epitide.models.detection.waves.searches import search_for_stops

            stops = search_for_stops(centred, penalty, min_length, change, search)
    return [Segment(int(start), int(stop), float(values[start:stop].mean())) for start, stop in pairwise([0, *stops])]


def _stops_of_least_squares(values: Floats, penalty: float, min_length: int) -> list[int]:
    """The minimum that PELT finds, without its pruning, which a few weeks do not need.

    Every run needs this search, and importing ruptures would take longer than all its uses.
    """
    sums = np.concatenate([[0], np.cumsum(values)])
    least, last_start = np.full(len(sums), np.inf), np.zeros(len(sums), dtype=int)
    least[0] = 0
    for stop in range(min_length, len(sums)):
        starts = np.arange(stop - min_length + 1)
        # The sum of the values' squares is the same for every split, so it is left out.
        costs = least[starts] - (sums[stop] - sums[starts]) ** 2 / (stop - starts)
        last_start[stop] = costs.argmin()
        least[stop] = costs[last_start[stop]] + penalty
    stops = [len(values)]
    while start := int(last_start[stops[0]]):
        stops.insert(0, start)
    return stops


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
