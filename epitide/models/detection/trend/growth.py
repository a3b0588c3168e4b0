"""The growth rate of a count, from the ratio of one span of whole weeks to the span before it, and its Rt.

Rt comes from the renewal equation, I(t) = Rt Σ w(s) I(t - s), where w is the generation interval.
"""

import math
from dataclasses import dataclass, fields
from typing import Final

import numpy as np

from epitide.models.detection.trend.comparison import WEEKS_READ, Noise, compare, overdispersion
from epitide.models.history import recent
from epitide.panel import Flags, Floats, Panel, Signal, last_observed
from epitide.vocabulary import GenerationInterval

LONGEST_SILENCE_DAYS: Final = 21
# Both are totals over the two spans, which say nothing of the ratio between them: choosing by them biases nothing.
_FEWEST_COUNTS: Final = 12
_COUNTS_FOR_SHORT_SPAN: Final = 50
_UPPER_LEVEL: Final = 0.95


@dataclass(frozen=True)
class Growth:
    """Arrays of one shape. The rate per day has a Student's t distribution, and is NaN where it cannot be estimated.

    `total` is the count in both spans, or NaN where too few periods are known. `overdispersion` is `Noise.variance`.
    """

    rate: Floats
    scale: Floats
    freedom: Floats
    total: Floats
    span_days: Floats
    overdispersion: Floats

    def interval(self) -> tuple[Floats, Floats]:
        """The central 90%."""
        from scipy.special import stdtrit

        # The quantile is slow to compute and nearly straight in 1 / freedom.
        grid = np.linspace(1e-6, 1, 200)
        margin = self.scale * np.interp(1 / self.freedom, grid, stdtrit(1 / grid, _UPPER_LEVEL))
        return self.rate - margin, self.rate + margin

    def probability(self) -> Floats:
        """That the rate is above zero."""
        from scipy.special import stdtr

        return np.asarray(stdtr(self.freedom, self.rate / self.scale))


def spans_in_days(interval: GenerationInterval) -> tuple[int, int]:
    """The whole weeks nearest to one generation, and twice that for small counts."""
    short = 7 * max(round(interval.mean_days / 7), 1)
    return short, 2 * short


def periods_read(panel: Panel, interval: GenerationInterval) -> int:
    """How many periods an estimate depends on."""
    return max(7 * WEEKS_READ, 2 * spans_in_days(interval)[1]) // panel.period_days


def growth_by_span(
    values: Floats, nowcast_sd: Floats | None, period_days: int, interval: GenerationInterval
) -> tuple[Growth, Growth]:
    """[region, date] over the short span and over the long one. Each column uses nothing later than itself."""
    week = 7 // period_days
    noise = overdispersion(compare(values, week), week)
    short, long = (_growth(values, nowcast_sd, noise, days, period_days) for days in spans_in_days(interval))
    return short, long


def short_span_serves(short_total: Floats, long_total: Floats) -> Flags:
    return (short_total >= _COUNTS_FOR_SHORT_SPAN) | (np.isnan(long_total) & np.isfinite(short_total))


def latest_growth(panel: Panel, signal: Signal, interval: GenerationInterval) -> tuple[Growth, dict[int, str]]:
    """[region], from the spans that end with each series' last observation, and by row why a rate is NaN."""
    length = periods_read(panel, interval)
    nowcast_sd = signal.nowcast_sd
    if nowcast_sd is not None:
        nowcast_sd = recent(np.where(np.isnan(signal.values), np.nan, np.nan_to_num(nowcast_sd)), length)
    short, long = growth_by_span(recent(signal.values, length), nowcast_sd, panel.period_days, interval)
    use_short = short_span_serves(short.total[:, -1], long.total[:, -1])
    growth = Growth(
        *(np.where(use_short, getattr(short, f.name)[:, -1], getattr(long, f.name)[:, -1]) for f in fields(Growth))
    )

    last = last_observed(signal.values)
    silent = panel.dates[last] < np.datetime64(panel.origin, "D") - 1 - LONGEST_SILENCE_DAYS
    growth.rate[silent] = np.nan
    reasons = {}
    for row in np.flatnonzero(np.isnan(growth.rate)).tolist():
        if last[row] < 0:
            reasons[row] = "has no reports"
        elif silent[row]:
            reasons[row] = f"has no report since {panel.dates[last[row]]}"
        elif np.isnan(growth.total[row]):
            reasons[row] = f"needs reports for most of the last {2 * spans_in_days(interval)[0]} days"
        else:
            reasons[row] = f"needs a recent total of {_FEWEST_COUNTS}, has {int(growth.total[row])}"
    return growth, reasons


def _growth(values: Floats, nowcast_sd: Floats | None, noise: Noise, span_days: int, period_days: int) -> Growth:
    span = span_days // period_days
    counts = compare(values, span)
    usable = counts.usable
    later, earlier = counts.poisson_variances
    overdispersed = 2 * noise.variance / (usable * span_days / 7)
    variance = later + earlier + overdispersed
    if nowcast_sd is not None:
        # Late reports tend to be late together, so the errors within a span add up in full.
        errors = compare(values * np.nan_to_num(nowcast_sd), span)
        variance += (errors.later * later) ** 2 + (errors.earlier * earlier) ** 2
    total = np.where(np.isnan(usable), np.nan, counts.later + counts.earlier)
    return Growth(
        rate=np.where(total >= _FEWEST_COUNTS, counts.log_ratio / span_days, np.nan),
        scale=np.sqrt(variance) / span_days,
        freedom=noise.freedom * (variance / overdispersed) ** 2,  # Satterthwaite: only one part is estimated.
        total=total,
        span_days=np.broadcast_to(float(span_days), values.shape),
        overdispersion=noise.variance,
    )


def reproduction_number(rate: Floats, interval: GenerationInterval) -> Floats:
    """The equation's solution for counts that grow at `rate` per day: 1 / Σ w(s) exp(-rate s), for a gamma w.

    It is 0 for a fall as fast as the tail of w, or faster.
    """
    mean, sd = interval
    return np.asarray(np.maximum(1 + rate * sd**2 / mean, 0) ** (mean / sd) ** 2)


def rt_age_days(span_days: Floats, interval: GenerationInterval) -> Floats:
    """Whole days from the date that Rt refers to until the last day of the later span.

    The growth rate belongs where the spans meet. Rt on a day reflects growth over the generation before it, on average
    E[s²] / 2E[s] days earlier, so its date is that much later.
    """
    mean, sd = interval
    return np.asarray(np.round(span_days - 0.5 - (mean**2 + sd**2) / (2 * mean)).clip(min=0))


def generation_weights(interval: GenerationInterval) -> Floats:
    """w for 1, 2, 3... days."""
    mean, sd = interval
    days = np.arange(1.0, math.ceil(mean + 4 * sd) + 1)
    log_density = ((mean / sd) ** 2 - 1) * np.log(days) - days * mean / sd**2
    weights = np.exp(log_density - log_density.max())
    return np.asarray(weights / weights.sum())
