"""From the changepoints of one series to its waves, and the status of each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from epitide.config.waves import WaveSettings
from epitide.models.waves.changepoints import Segment, find_segments
from epitide.panel import Floats

Status = Literal["provisional", "confirmed", "past_peak", "over"]

END_SHARE = 0.1
"""A wave has ended when this share of its height is left."""

# Added to weekly totals before logs and ratios, so that going from one case to three is not a tripling.
_OFFSET = 5
# A Poisson count's square root has a standard deviation of 0.5, so this gap between two is about three of theirs.
_CLEAR_ROOT_GAP = 2.0
# In variances of a week's noise: about the Bayesian information criterion's 2 ln n for three years of weeks.
_NOISE_PENALTY = 10
_PLATEAU_DAYS = 56
_CONFIRMING_DAYS = 14
_PAST_PEAK_SHARE = 0.8


@dataclass(frozen=True, slots=True)
class Wave:
    """`start` and `peak` are positions in the series; the peak is the highest week so far."""

    start: int
    peak: int
    status: Status


def find_waves(totals: Floats, period_days: int, settings: WaveSettings) -> list[Wave]:
    """Find the waves in a series of `weekly_totals`, oldest first. The last one's status is as of the last total."""
    known = np.flatnonzero(np.isfinite(totals))
    if len(known) == 0:
        return []
    first = int(known[0])
    filled = np.interp(np.arange(first, known[-1] + 1), known, totals[known])
    logs, periods_a_week = np.log(filled + _OFFSET), 7 // period_days
    noise_penalty = _NOISE_PENALTY * 7 * _noise_variance(logs, periods_a_week)
    segments = find_segments(logs, max(settings.penalty, noise_penalty) / period_days, min_length=periods_a_week)
    openings = list(_openings(segments, _PLATEAU_DAYS // period_days, settings))

    waves = []
    for (start, trough), (stop, _) in pairwise([*openings, (len(filled), 0.0)]):
        course = filled[start:stop]
        status = _status(course, trough, period_days, settings) if stop == len(filled) else "over"
        waves.append(Wave(first + start, first + start + int(course.argmax()), status))
    return waves


def _noise_variance(logs: Floats, periods_a_week: int) -> float:
    """Estimated robustly from second differences a week apart, which steady growth or decline leaves at zero."""
    changes = logs[periods_a_week:] - logs[:-periods_a_week]
    bends = changes[periods_a_week:] - changes[:-periods_a_week]
    # A normal variable's median size is 0.6745 standard deviations, and a second difference has six times the variance.
    return float(np.median(np.abs(bends)) / 0.6745) ** 2 / 6 if len(bends) else 0.0


def _openings(segments: Sequence[Segment], plateau_length: int, settings: WaveSettings) -> Iterator[tuple[int, float]]:
    """Each wave's start and the level of the trough before it.

    A wave starts at the first of a run of rising segments. The next cannot open until this one has clearly fallen or
    settled on a plateau, so a dip on the way up does not split it.
    """
    trough, crest, run_start = _level(segments[0]), None, segments[0].stop
    for before, segment in pairwise(segments):
        level, is_plateau = _level(segment), segment.stop - segment.start > plateau_length
        if crest is None and level >= settings.min_weekly_count and _exceeds(level, trough, settings.opening_rise):
            yield run_start, trough
            crest = level
        if crest is None:
            trough = level if is_plateau else min(trough, level)
        elif is_plateau or _exceeds(crest, level, 1 / _PAST_PEAK_SHARE):
            trough, crest = level, None
        else:
            crest = max(crest, level)
        if is_plateau or segment.mean <= before.mean:
            run_start = segment.stop


def _status(course: Floats, trough: float, period_days: int, settings: WaveSettings) -> Status:
    peak = int(course.argmax())
    height = course[peak]
    if course[peak:].min() <= trough + END_SHARE * (height - trough):
        return "over"
    a_week_has_passed = (len(course) - 1 - peak) * period_days >= 7
    if a_week_has_passed and _exceeds(height, course[-1], 1 / _PAST_PEAK_SHARE):
        return "past_peak"
    if len(course) * period_days >= _CONFIRMING_DAYS and _exceeds(height, trough, settings.confirming_rise):
        return "confirmed"
    return "provisional"


def _level(segment: Segment) -> float:
    return max(math.exp(segment.mean) - _OFFSET, 0)


def _exceeds(high: float, low: float, factor: float) -> bool:
    """Whether one weekly total is `factor` times another, and further above it than chance would put it."""
    return high + _OFFSET >= factor * (low + _OFFSET) and math.sqrt(high) - math.sqrt(low) >= _CLEAR_ROOT_GAP
