"""What a Richards curve says about the current wave, or why it cannot be trusted to say anything."""

from dataclasses import dataclass

import numpy as np

from epitide.models.waves.detection import END_SHARE, Wave
from epitide.models.waves.richards import RichardsFit, fit_weekly_totals
from epitide.panel import Floats

_MIN_DAYS = 28
_MIN_TOTALS = 6
_MIN_PEAK_WEEK = 30
_DAYS_PAST_PEAK = 7
# The largest root-mean-square residual, as a share of the peak, both on the fit's square-root scale.
_MAX_MISFIT = 0.1


@dataclass(frozen=True, slots=True)
class Outlook:
    """`peak` and `end` are positions in the series, and may lie beyond it. `peak_height` is a count per period."""

    peak: int
    peak_height: float
    final_size: float
    end: int


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: str


def project(totals: Floats, wave: Wave, period_days: int) -> Outlook | Refusal:
    """Fit the `weekly_totals` from the wave's start onwards. `final_size` counts from that start."""
    periods = np.flatnonzero(np.isfinite(totals[wave.start :]))
    observed = totals[wave.start + periods]
    if len(periods) < _MIN_TOTALS or len(periods) * period_days < _MIN_DAYS:
        return Refusal("the wave has too few weeks of data")
    if observed.max() < _MIN_PEAK_WEEK:
        return Refusal("the counts are too small")
    if (wave.start + periods[-1] - wave.peak) * period_days < _DAYS_PAST_PEAK:
        return Refusal("the wave has not turned yet")

    # Day 0 is the eve of the first period, and each total covers the week centred on the middle of its period.
    week_ends = (periods + 0.5) * period_days + 3.5
    fit = fit_weekly_totals(week_ends, observed)
    if reason := _doubt(fit, week_ends[-1], observed.max()):
        return Refusal(reason)
    curve = fit.curve
    return Outlook(
        peak=wave.start + int(curve.peak_day // period_days),
        peak_height=float(curve.incidence(curve.peak_day)) * period_days,
        final_size=curve.size - float(curve.cumulative(0)),
        end=wave.start + int(curve.day_fallen_to(END_SHARE) // period_days),
    )


def _doubt(fit: RichardsFit, last_day: float, peak_week: float) -> str | None:
    if not fit.converged:
        return "the fit did not converge"
    if fit.curve.peak_day > last_day - _DAYS_PAST_PEAK:
        return "the fitted peak is still ahead, or less than a week old"
    if fit.on_bound:
        return f"the data do not pin down the curve's {' or '.join(fit.on_bound)}"
    if fit.curve.peak_day < 0 or np.mean(fit.residuals**2) > _MAX_MISFIT**2 * peak_week:
        return "the counts do not follow a single rise and fall"
    return None
