"""One wave or several? The interpolation method of Zuhairoh and Ridwan, "Changepoints Detection of Pandemic Wave".

Samples of the smoothed series are joined by straight lines with slopes S. A sample is a turning point if (a) the slopes
on its two sides have opposite signs, or (b) one of them is under 0.75 times the other in size. Points of kind (a) are
the peaks and troughs. Points of kind (b) mark where a plateau begins and ends, which no change of sign need show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
import numpy.typing as npt

from epitide.config.estimates import WaveSettings
from epitide.models.detection.waves.opening import OFFSET, three_week_means, weekly_totals
from epitide.panel import Floats

_SLOPE_RATIO: Final = 0.75
_PLATEAU_DAYS: Final = 140
_PLATEAU_BAND: Final = 1.35
_LULL_DAYS: Final = 84


@dataclass(frozen=True, slots=True)
class TurningPoint:
    """`level` is a smoothed weekly total. An `edge` is the first or the last sample."""

    position: int
    level: float
    kind: Literal["peak", "trough", "bend", "edge"]


def turning_points(daily: npt.ArrayLike) -> list[TurningPoint]:
    """The turning points of daily counts, each at the middle day of the three weeks that it stands for."""
    levels = three_week_means(weekly_totals(np.atleast_2d(np.asarray(daily, dtype=float)), 1), 1)[0]
    known = np.flatnonzero(np.isfinite(levels))
    if len(known) == 0:
        return []
    points = interpolate(levels[known], 1)
    return [TurningPoint(max(int(known[point.position]) - 10, 0), point.level, point.kind) for point in points]


def count_waves(daily: npt.ArrayLike, settings: WaveSettings | None = None) -> int:
    """The number of waves in daily counts, in hindsight. One that is still rising counts."""
    settings, points = settings or WaveSettings(), turning_points(daily)
    waves, trough, index = 0, np.inf, 0
    while index < len(points):
        level = points[index].level
        if level >= settings.min_weekly_count and level + OFFSET >= settings.separating_fall * (trough + OFFSET):
            waves += 1
            if (parting := first_parting(points[index:], 1, settings)) is None:
                break
            index, trough = index + parting, np.inf
        else:
            index, trough = index + 1, min(trough, level)
    return waves


def interpolate(levels: Floats, period_days: int) -> list[TurningPoint]:
    """Sample finite `levels` once a week, counting back from the last, and keep the edges and turning points."""
    week = 7 // period_days
    first = (len(levels) - 1) % week
    samples: list[float] = levels[first::week].tolist()
    points = []
    for index, level in enumerate(samples):
        position = first + index * week
        if index in (0, len(samples) - 1):
            points.append(TurningPoint(position, level, "edge"))
            continue
        before, after = level - samples[index - 1], samples[index + 1] - level
        if before * after < 0:
            points.append(TurningPoint(position, level, "peak" if before > 0 else "trough"))
        elif _SLOPE_RATIO * abs(before) > abs(after) or _SLOPE_RATIO * abs(after) > abs(before):
            points.append(TurningPoint(position, level, "bend"))
    return points


def first_parting(points: Sequence[TurningPoint], period_days: int, settings: WaveSettings) -> int | None:
    """The index of the point after which a rise would be another wave than the one under way at the first point.

    By then that wave has fallen far enough from its crest, or has spent twenty weeks on a plateau, or twelve on one
    that is clearly below its crest.
    """
    crest, plateau_start = 0.0, 0
    levels = [point.level + OFFSET for point in points]
    for index, level in enumerate(levels):
        crest = max(crest, level)
        while max(stretch := levels[plateau_start : index + 1]) > _PLATEAU_BAND * min(stretch):
            plateau_start += 1
        plateau_days = (points[index].position - points[plateau_start].position) * period_days
        needed_days = _LULL_DAYS if crest > _PLATEAU_BAND * max(stretch) else _PLATEAU_DAYS
        if crest >= settings.separating_fall * level or plateau_days >= needed_days:
            return index
    return None
