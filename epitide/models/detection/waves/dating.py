"""Dating the start of a wave by the changepoints around the rise that showed it."""

import math
from itertools import pairwise
from typing import Final

import numpy as np

from epitide.config.estimates import WaveSettings
from epitide.models.detection.waves.changepoints import find_segments
from epitide.models.detection.waves.smoothing import OFFSET
from epitide.panel import Floats

_WEEKS_BEFORE: Final = 12
_WEEKS_AFTER: Final = 4
_LEVEL_WEEKS: Final = 4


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
