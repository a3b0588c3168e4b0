"""What a Richards curve says about the current wave, or why it cannot be trusted to say anything."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from epitide.models.detection.waves.count_fit import CountFit, curve_at, fit_counts, weekly_means
from epitide.panel import Floats

COVERAGE = 0.9
END_SHARE = 0.1
"""A wave has ended when this share of its height above the background is left."""

_FEWEST_DAYS = 21
_FEWEST_PERIODS = 6
_SMALLEST_PEAK_WEEK = 30
# A dip to this share of the crests on both sides of it parts two peaks, if it is also deeper than chance.
_DIP_SHARE = 0.7
_CLEAR_ROOT_GAP = 2.5
# The largest root-mean-square gap between the weeks and the curve, as a share of the peak, on a square-root scale.
_LARGEST_MISFIT = 0.1
# The deviance by which a bend must beat a continued rise: a one-sided likelihood ratio test at 1%.
_CLEAR_BEND = 5.4
# Waves that pass that test early are those whose noise flatters the bend, so plain intervals cover about 85%.
_WIDENING = 1.1
_WIDEST_PEAK_DAYS = 28
_STEP = 1e-4


@dataclass(frozen=True, slots=True)
class Interval:
    """An estimate and its 90% interval."""

    low: float
    mid: float
    high: float


@dataclass(frozen=True, slots=True)
class Outlook:
    """Days count from the start of the wave's first period, so 0.5 is noon on its first day.

    `peak_height` is a count per period without weekday effects. `final_size` is the count from day 0 to `end_day`.
    """

    peak_day: Interval
    peak_height: Interval
    final_size: Interval
    end_day: Interval


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: str


def project_wave(counts: Floats, period_days: int, logistic: bool = False) -> Outlook | Refusal:
    """`counts` are cleaned, one a period from the wave's start, and NaN where missing."""
    return project_waves([counts], period_days, logistic)[0]


def project_waves(waves: Sequence[Floats], period_days: int, logistic: bool = False) -> list[Outlook | Refusal]:
    """The same for each, and much faster."""
    return [fit if isinstance(fit, Refusal) else _projection(fit) for fit in _fit_waves(waves, period_days, logistic)]


def _projection(fit: CountFit) -> Outlook | Refusal:
    if fit.bend_evidence < _CLEAR_BEND:
        return Refusal("the wave may still be rising, as it has no clear bend yet")
    if fit.on_bound:
        return Refusal(f"the data do not pin down the curve's {' or '.join(fit.on_bound)}")
    if curve_at(fit.point)[0].peak_day < 0:
        return Refusal("the counts fall from the start")
    outlook = _outlook(fit)
    if outlook.peak_day.high - outlook.peak_day.low > _WIDEST_PEAK_DAYS:
        return Refusal("the peak cannot be dated to within four weeks")
    return outlook


def fit_wave(counts: Floats, period_days: int, logistic: bool = False) -> CountFit | Refusal:
    """A fit that describes the counts so far, whether or not it can say when they will peak."""
    return _fit_waves([counts], period_days, logistic)[0]


def _fit_waves(waves: Sequence[Floats], period_days: int, logistic: bool) -> list[CountFit | Refusal]:
    usable = [_usable(counts, period_days) for counts in waves]
    fits = iter(fit_counts([counts for counts in usable if not isinstance(counts, Refusal)], period_days, logistic))
    return [counts if isinstance(counts, Refusal) else _if_it_describes(next(fits), counts) for counts in usable]


def _usable(counts: Floats, period_days: int) -> Floats | Refusal:
    known = np.flatnonzero(np.isfinite(counts))
    if len(known) < _FEWEST_PERIODS or len(known) * period_days < _FEWEST_DAYS:
        return Refusal("the wave has too few weeks of data")
    counts = np.maximum(counts[: known[-1] + 1], 0)
    weeks = _weeks(counts, period_days)
    if weeks.max(initial=0) < _SMALLEST_PEAK_WEEK:
        return Refusal("the counts are too small")
    return Refusal("the wave has two peaks, and the curve has one") if _has_two_peaks(weeks) else counts


def _if_it_describes(fit: CountFit, counts: Floats) -> CountFit | Refusal:
    if not fit.converged:
        return Refusal("the fit did not converge")
    period_days, weeks = fit.period_days, _weeks(counts, fit.period_days)
    trend, _ = fit.trend(np.arange(len(counts), dtype=float))
    fitted = _weeks(np.where(np.isfinite(counts), trend * np.resize(fit.factors, len(counts)), np.nan), period_days)
    if np.mean((np.sqrt(fitted) - np.sqrt(weeks)) ** 2) > _LARGEST_MISFIT**2 * weeks.max() + 0.25:
        return Refusal("the counts do not follow a single rise and fall")
    return fit


def _weeks(counts: Floats, period_days: int) -> Floats:
    """The total of each run of seven days that has a count."""
    overhang = 3 // period_days
    totals = weekly_means(counts, period_days)[overhang : len(counts) - overhang] * (7 / period_days)
    return np.asarray(totals[np.isfinite(totals)])


def _has_two_peaks(weeks: Floats) -> bool:
    lower_crest = np.minimum(np.maximum.accumulate(weeks), np.maximum.accumulate(weeks[::-1])[::-1])
    is_dip = (weeks < _DIP_SHARE * lower_crest) & (np.sqrt(lower_crest) - np.sqrt(weeks) > _CLEAR_ROOT_GAP)
    # A wobble in the foot or the tail of a wave is no second peak.
    return bool(np.any(is_dip & (lower_crest > weeks.max() / 3)))


def _outlook(fit: CountFit) -> Outlook:
    """Intervals by the delta method, on scales where the errors are near to symmetric."""
    estimates = _landmarks(fit.point)
    slopes = np.array([_landmarks(fit.point + step) - estimates for step in _STEP * np.eye(len(fit.point))]) / _STEP
    errors = np.sqrt(np.maximum(np.diag(slopes.T @ fit.covariance @ slopes), 0))
    margins = _WIDENING * stdtrit(fit.degrees_of_freedom, (1 + COVERAGE) / 2) * errors
    peak, *logs = (estimates + np.array([[-1], [0], [1]]) * margins).T
    height, size, end = np.exp(np.minimum(logs, 50))
    return Outlook(*(Interval(*map(float, values)) for values in (peak, height * fit.period_days, size, end)))


def _landmarks(point: Floats) -> Floats:
    """The peak day, and the logarithms of the peak's daily count, the final size and the end day."""
    curve, background = curve_at(point)
    end = curve.day_fallen_to(END_SHARE)
    height = float(curve.incidence(curve.peak_day)) + background
    size = float(curve.cumulative(end) - curve.cumulative(0)) + background * end
    return np.array([curve.peak_day, math.log(height), math.log(size), math.log(end)])
