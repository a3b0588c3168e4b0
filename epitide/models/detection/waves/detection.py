"""Following the waves of each series from one origin to the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np
import numpy.typing as npt

from epitide.config.estimates import WaveSettings
from epitide.models.detection.waves.dating import date_start
from epitide.models.detection.waves.interpolation import first_parting, interpolate
from epitide.models.detection.waves.opening import is_rising
from epitide.models.detection.waves.smoothing import three_week_means, weekly_totals
from epitide.models.detection.waves.status import FINAL, Course, Wave, review
from epitide.panel import Flags, Floats, last_observed

_WARY_WEEKS: Final = 4


def follow_waves(
    counts: Floats, known: Sequence[Sequence[Wave]], period_days: int, settings: WaveSettings
) -> list[list[Wave]]:
    """Bring each series' `known` waves up to date with its [region, date] counts, and append any new ones.

    No wave is dropped or reordered, so its place in the list identifies it. Repeating a call changes nothing.
    """
    if counts.size == 0:
        return [list(waves) for waves in known]
    totals = weekly_totals(counts, period_days)
    levels, rising = three_week_means(totals, period_days), is_rising(counts, totals, period_days, settings)
    return [
        _follow(Course(totals[row, :stop], levels[row, :stop], 7 // period_days), rising[row, :stop], waves, settings)
        for row, (stop, waves) in enumerate(zip(last_observed(counts) + 1, known, strict=True))
    ]


def find_waves(counts: npt.ArrayLike, period_days: int, settings: WaveSettings) -> list[Wave]:
    """The waves of one series, seen for the first time."""
    return follow_waves(np.atleast_2d(np.asarray(counts, dtype=float)), [[]], period_days, settings)[0]


def last_wave_start(daily: npt.ArrayLike, settings: WaveSettings) -> int:
    """The position at which the newest wave of daily counts starts, or 0 if they hold none."""
    waves = find_waves(daily, 1, settings)
    return waves[-1].start if waves else 0


def _follow(course: Course, rising: Flags, known: Sequence[Wave], settings: WaveSettings) -> list[Wave]:
    waves = list(known)
    if waves:
        reviewed = review(waves[-1], course, settings)
        if waves[-1].status == "provisional" and reviewed.status in ("confirmed", "past_peak"):
            reviewed = replace(reviewed, start=_start(course, reviewed, waves[:-1], settings))
        waves[-1] = reviewed
    for rise in _candidates(rising, after=waves[-1].rise if waves else -1):
        if waves and not _has_given_way(waves[-1], course, rise, settings):
            continue
        opened = review(Wave(rise, rise), course, settings)
        # A rise that nobody was told of at the time is worth a wave only if it has come to something, or still may.
        if opened.status == "withdrawn" or (opened.status == "provisional" and not rising[-1]):
            continue
        if waves and (waves[-1].status not in FINAL or (waves[-1].peak or 0) >= rise - course.week):
            waves[-1] = course.close(waves[-1], rise - course.week)
        waves.append(review(Wave(rise, _start(course, opened, waves, settings)), course, settings))
    return waves


def _candidates(rising: Flags, after: int) -> list[int]:
    """The first position of each spell of rising weeks, and the newest position if it is rising."""
    first = max(after + 1, 1)
    begins = rising[first:] & ~rising[first - 1 : -1]
    begins[-1:] = rising[first:][-1:]
    positions: list[int] = (first + np.flatnonzero(begins)).tolist()
    return positions


def _has_given_way(wave: Wave, course: Course, rise: int, settings: WaveSettings) -> bool:
    """Whether a rise at this position is a further wave, and not more of the last one."""
    if not course.covers(wave.rise):
        return True
    if wave.status == "withdrawn":
        # A second alarm soon after a false one must outdo it.
        is_soon = rise - wave.rise <= _WARY_WEEKS * course.week
        return not is_soon or bool(course.totals[rise] >= course.totals[wave.rise : rise].max())
    if wave.status == "provisional":
        return False
    if wave.status == "over" and (rise == len(course.totals) - 1 or (course.end(wave) or len(course.totals)) <= rise):
        return True
    period_days = 7 // course.week
    # The means of a wave's first week still hold the tail of the one before.
    points = interpolate(course.levels[wave.rise + course.week : rise + 1], period_days)
    return first_parting(points, period_days, settings) is not None


def _start(course: Course, wave: Wave, earlier: Sequence[Wave], settings: WaveSettings) -> int:
    """A confirmed wave is dated from the rise that confirmed it, as the one that opened it may have been chance."""
    earliest = max((max(other.rise, other.start, other.peak or 0) + 1 for other in earlier), default=0)
    confirmation = None if wave.status == "provisional" else course.confirmation(wave, settings)
    return date_start(course.totals, confirmation or wave.rise, max(earliest, 0), 7 // course.week, settings)
