"""Checks of a forecast against common sense, which every forecast of the ensemble passes before it is stored.

A range that is too sure is widened. A median that makes no sense is replaced by the baseline's forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from epitide.models.contract import Quantiles, Targets
from epitide.models.execution.checks import Checked, check, observed_part
from epitide.models.execution.prediction import rows_of
from epitide.models.history import NORMAL_QUANTILES, days_ahead, main_values, recent
from epitide.panel import Flags, Floats, Ints, Panel, Signal, known_median
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

WILD_FACTOR: Final = 10
RUNAWAY_FACTOR: Final = 100
# Added to both sides of a comparison of counts, because 0 against 3 is no tenfold error.
FEW: Final = 5
# The same for a rate, as a share of its mean.
SMALL_SHARE: Final = 0.05

RECENT_PERIODS: Final = 4
# A swing is a change in the growth from one period to the next. This is the least that counts.
SWING_FACTOR: Final = 4
# It is without precedent if it is this many times any earlier one, on the log scale.
BEYOND_PRECEDENT: Final = 1.3
# After one, the 95% range reaches a fall by this factor in each period, and a rise by the next one.
FALL_AFTER_SWING: Final = 4
RISE_AFTER_SWING: Final = 1.5
# A later range keeps at least this share of an earlier one's width, on the log scale.
LEAST_WIDTH_KEPT: Final = 0.5

_LOW, _HIGH = QUANTILE_LEVELS.index(0.025), QUANTILE_LEVELS.index(0.975)
_REACH: Final = np.minimum((NORMAL_QUANTILES / NORMAL_QUANTILES[_HIGH]) ** 2, 1.2)
_NEARLY_WHOLE: Final = 0.8
_NEWEST_DAYS: Final = 3
_SLACK: Final = 0.02


@dataclass(frozen=True)
class Course:
    """Each series' weeks or months up to its newest, [region, period], as logs of the value plus `offset`.

    On the same scale, `ceiling` is the most that a series can be, and `pace` a period like its newest days.
    `ahead` is [region, target]: periods since the last observation. `counted` is what a target already holds.
    """

    logs: Floats
    offset: Floats
    ceiling: Floats
    pace: Floats
    ahead: Floats
    counted: Floats
    is_count: bool

    @classmethod
    def of(cls, panel: Panel, signal: Signal, targets: Targets) -> Self:
        values, is_count = main_values(panel, signal), signal.kind == "count"
        mean = np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1).clip(min=1)
        offset = np.where(mean > 0, SMALL_SHARE * mean, 1) if signal.kind == "rate" else np.full(len(values), FEW)
        bound = np.full(len(values), signal.upper_bound or np.inf)
        ceiling = np.where(is_count & (panel.population > 0), np.fmin(panel.population, bound), bound)
        if signal.ceiling is not None:
            ceiling = np.minimum(ceiling, signal.ceiling * (panel.main_steps if is_count else 1))
        newest_days = known_median(recent(signal.values, min(panel.main_steps, _NEWEST_DAYS)))
        pace = np.fmax(values[:, -1], newest_days * (panel.main_steps if is_count else 1))
        ahead = days_ahead(panel, signal, targets.weeks) / (panel.period_days * panel.main_steps)
        counted = observed_part(panel, signal, targets)[:, len(targets.days) :, 0] * is_count
        logs, ceiling, pace = (np.log(one.T + offset).T for one in (values, ceiling, pace))
        return cls(logs, offset, ceiling, pace, ahead, counted, is_count)

    def period_at(self, levels: Floats) -> Floats:
        """[region, target]: what each period comes to, if the rest of it runs at these levels. NaN if reported."""
        offset, rest = (
            self.offset[:, None],
            np.where(self.ahead > 0, self.ahead.clip(max=1) if self.is_count else 1, np.nan),
        )
        return np.asarray(np.log(self.counted + rest * np.maximum(np.exp(levels) - offset, 0) + offset))

    def scaled(self, quantiles: Floats) -> Floats:
        return np.asarray(np.log(quantiles + self.offset[:, None, None]))

    @property
    def swung(self) -> Flags:
        """[region]: it has lately done what its past gives no model a way to judge."""
        swings = np.abs(np.diff(np.pad(self.logs, ((0, 0), (3, 0)), constant_values=np.nan), n=2, axis=1))
        lately = np.fmax.reduce(swings[:, -2:], axis=1)
        before = np.fmax.reduce(swings[:, :-RECENT_PERIODS], axis=1, initial=0)
        # Small counts set such records by chance. This is the standard deviation of a swing in Poisson counts.
        count = np.maximum(np.exp(known_median(self.logs[:, -RECENT_PERIODS:])) - self.offset, 0)
        noise = np.sqrt(6 * count) / (count + FEW) if self.is_count else 0
        return np.asarray(lately > np.maximum(np.log(SWING_FACTOR), BEYOND_PRECEDENT * before + noise))


def is_wild(quantiles: Quantiles, course: Course) -> Flags:
    """[region]: the median of the first whole period is far outside the range of the last few.

    Where no whole week is forecast, the highest day stands for one.
    """
    whole = np.where(course.ahead > _NEARLY_WHOLE, quantiles.weeks[..., MEDIAN], np.nan)
    highest_day = np.fmax.reduce(quantiles.days[..., MEDIAN], axis=1, initial=np.nan)
    medians = np.column_stack([whole, highest_day * (7 if course.is_count else 1)])
    first = np.log(medians[np.arange(len(medians)), np.isfinite(medians).argmax(axis=1)] + course.offset)
    seen = course.logs[:, -RECENT_PERIODS:]
    above, below = first - np.fmax.reduce(seen, axis=1), np.fmin.reduce(seen, axis=1) - first
    return np.asarray(np.fmax(above, below) > np.log(WILD_FACTOR))


def failures(quantiles: Quantiles, course: Course) -> dict[str, Flags]:
    """[region] for each check, by a clause that says what is wrong."""
    return _senseless(quantiles, course) | _too_sure(quantiles, course)


def _senseless(quantiles: Quantiles, course: Course) -> dict[str, Flags]:
    medians = quantiles.weeks[..., MEDIAN]
    highest = np.log(np.fmax.reduce(medians, axis=1) + course.offset)
    lately, ever = (np.fmax.reduce(logs, axis=1) for logs in (course.logs[:, -RECENT_PERIODS:], course.logs))
    return {
        f"its first median was over {WILD_FACTOR} times beyond the recent values": is_wild(quantiles, course),
        f"its median grew to over {RUNAWAY_FACTOR} times the recent values, far above any on record": (
            (highest > lately + np.log(RUNAWAY_FACTOR)) & (highest > ever + np.log(WILD_FACTOR))
        ),
    }


def _too_sure(quantiles: Quantiles, course: Course) -> dict[str, Flags]:
    logs = course.scaled(quantiles.weeks)
    return {
        reason: np.asarray(((logs[..., _LOW] > low + _SLACK) | (logs[..., _HIGH] < high - _SLACK)).any(axis=1))
        for reason, (low, high) in _ranges_needed(logs, course).items()
    }


def _ranges_needed(logs: Floats, course: Course) -> dict[str, tuple[Floats, Floats]]:
    """What the 95% range must reach, [region, target], by the reason. NaN asks for nothing."""
    floor, ceiling = np.log(course.offset)[:, None], course.ceiling[:, None]
    newest, pace = (np.where(course.swung, one, np.nan)[:, None] for one in (course.logs[:, -1], course.pace))
    low = course.period_at(newest - np.log(FALL_AFTER_SWING) * np.maximum(course.ahead, 1))
    high = np.minimum(course.period_at(pace + np.log(RISE_AFTER_SWING)), ceiling)

    width = logs[..., _HIGH] - logs[..., _LOW]
    # A range that touches zero narrows as its series dies away, and so does one at its bound.
    is_free = (course.ahead > 0) & (logs[..., _LOW] > floor + _SLACK) & (logs[..., _HIGH] < ceiling - _SLACK)
    lacking = LEAST_WIDTH_KEPT * np.fmax.accumulate(width, axis=1) - width
    lacking = np.where(is_free & (lacking > 0), lacking, np.nan)
    return {
        "the series has just swung further than ever before, and may stay where it is or fall away": (low, high),
        "it was much surer of a later period than of an earlier one": (
            np.maximum(logs[..., _LOW] - lacking / 2, floor),
            np.minimum(logs[..., _HIGH] + lacking / 2, ceiling),
        ),
    }


def made_plausible(
    forecast: Checked, baseline: Quantiles | None, panel: Panel, signal: Signal, targets: Targets
) -> Checked:
    """`notes` says which ranges were widened, and `replaced` which series the baseline took over."""
    course, quantiles = Course.of(panel, signal, targets), forecast.quantiles
    senseless = _senseless(quantiles, course)
    replaced, rows = _by_region(senseless, panel), _failing(senseless)
    quantiles = _with_rows(quantiles, rows, baseline and rows_of(baseline, rows))
    unsure = _too_sure(quantiles, course)
    if too_sure := _by_region(unsure, panel):
        rows = _failing(unsure)
        part, own = panel.take(rows), signal.take(rows)
        course = Course.of(part, own, targets)
        # Widening one period can leave a later one the narrower, which the second pass mends.
        wider = _widened(_widened(rows_of(quantiles, rows), course, targets), course, targets)
        quantiles = _with_rows(quantiles, rows, check(wider, part, own, targets).quantiles)
    notes = {region: f"the range was widened, because {reason}" for region, reason in too_sure.items()}
    return replace(forecast, quantiles=replace(quantiles, notes=notes), replaced=replaced)


def _by_region(failed: Mapping[str, Flags], panel: Panel) -> dict[str, str]:
    """The first reason for each region that has any."""
    return {panel.regions[row]: reason for reason in reversed(list(failed)) for row in np.flatnonzero(failed[reason])}


def _failing(failed: Mapping[str, Flags]) -> Ints:
    return np.flatnonzero(np.any(list(failed.values()), axis=0))


def _with_rows(own: Quantiles, rows: Ints, new: Quantiles | None) -> Quantiles:
    """With new forecasts in these rows, or none."""
    if not len(rows):
        return own
    days, weeks = own.days.copy(), own.weeks.copy()
    days[rows], weeks[rows] = (new.days, new.weeks) if new else (np.nan, np.nan)
    return replace(own, days=days, weeks=weeks)


def _widened(quantiles: Quantiles, course: Course, targets: Targets) -> Quantiles:
    """Medians stay, and the quantiles move the more the further out they are. Days follow their week."""
    logs = course.scaled(quantiles.weeks)
    lows, highs = zip(*_ranges_needed(logs, course).values(), strict=True)
    down = np.fmin(np.fmin.reduce(lows) - logs[..., _LOW], 0)
    up = np.fmax(np.fmax.reduce(highs) - logs[..., _HIGH], 0)
    shifts = np.where(NORMAL_QUANTILES < 0, down[..., None], up[..., None]) * _REACH
    of_days = shifts[:, targets.week_of(targets.days)]
    day_offset = course.offset[:, None, None] / (7 if course.is_count else 1)
    days = (quantiles.days + day_offset) * np.exp(of_days) - day_offset
    weeks = np.exp(logs + shifts) - course.offset[:, None, None]
    if course.is_count:
        days, weeks = (
            np.where(shift > 0, np.ceil(new), np.where(shift < 0, np.floor(new), old))
            for shift, new, old in ((of_days, days, quantiles.days), (shifts, weeks, quantiles.weeks))
        )
    return replace(quantiles, days=np.maximum(days, 0), weeks=np.maximum(weeks, 0))
