"""A span of whole weeks set against the span before it, at every date of [region, date] counts, and the noise in that.

Noise is measured on weekly totals, as daily residuals miss what lasts: a holiday week, or a batch spread over days.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from epitide.panel import Floats

_WEEKS: Final = 26
# A third difference reaches three weeks further back, to a total that itself takes a week.
WEEKS_READ: Final = _WEEKS + 4

# What is assumed until a series' own history outweighs it.
_ASSUMED_VARIANCE: Final = 0.1**2
_ASSUMED_FREEDOM: Final = 2

# By periods in a week: their number over the sum of the squared correlations between overlapping third differences.
_FREEDOM_PER_WEEK: Final = {7: 1.1, 1: 0.43}


@dataclass(frozen=True)
class Comparison:
    """The two spans' totals, and the share of their periods that those hold. Column i has the spans that end at i.

    A period counts only if its partner in the other span is known too. Partners share a weekday, so weekday effects
    cancel from the ratio wherever the gaps fall.
    """

    later: Floats
    earlier: Floats
    known_share: Floats

    @property
    def usable(self) -> Floats:
        """`known_share`, or NaN where less than half is known."""
        return np.where(self.known_share >= 0.5, self.known_share, np.nan)

    @property
    def log_ratio(self) -> Floats:
        """Half a count on each side keeps it finite, and nearly unbiased for small counts."""
        return np.asarray(np.log((self.later + 0.5) / (self.earlier + 0.5)))

    @property
    def poisson_variances(self) -> tuple[Floats, Floats]:
        """Of the later and of the earlier log total."""
        return 1 / (self.later + 0.5), 1 / (self.earlier + 0.5)


def compare(values: Floats, span: int) -> Comparison:
    before = shifted(values, span)
    paired = np.isfinite(values + before)
    return Comparison(
        later=trailing_sum(np.where(paired, values, 0), span),
        earlier=trailing_sum(np.where(paired, before, 0), span),
        known_share=trailing_sum(paired.astype(float), span) / span,
    )


def shifted(values: Floats, periods: int) -> Floats:
    """Each column holds the value from `periods` earlier, or later if that is negative; NaN beyond the ends."""
    moved, kept = np.full_like(values, np.nan), max(values.shape[1] - abs(periods), 0)
    source, target = max(-periods, 0), max(periods, 0)
    moved[:, target : target + kept] = values[:, source : source + kept]
    return moved


def trailing_sum(values: Floats, periods: int) -> Floats:
    running = np.cumsum(values, axis=1)
    running[:, periods:] -= running[:, :-periods].copy()
    return running


@dataclass(frozen=True)
class Noise:
    """[region, date]: the variance of a log weekly total less its Poisson part, and its degrees of freedom."""

    variance: Floats
    freedom: Floats


def overdispersion(weekly: Comparison, week: int) -> Noise:
    """From third differences of log weekly totals, which steady growth and a steady bend both leave at zero.

    `week` is the number of periods in a week. The differences weigh four totals by 1, -3, 3 and -1.
    """
    growth, (later, earlier) = weekly.log_ratio * np.sqrt(weekly.usable), weekly.poisson_variances
    difference = growth - 2 * shifted(growth, week) + shifted(growth, 2 * week)
    poisson = later + 9 * earlier + shifted(9 * later + earlier, 2 * week)
    return _beyond_poisson(difference**2 / 20, poisson / 20, week)


def growth_drift(weekly: Comparison, week: int) -> Floats:
    """[region, date]: the variance of the change in weekly log growth from one week to the next, less its noise."""
    growth, (later, earlier) = weekly.log_ratio * np.sqrt(weekly.usable), weekly.poisson_variances
    poisson = later + 4 * earlier + shifted(earlier, week)
    with_drift = _beyond_poisson((growth - shifted(growth, week)) ** 2 / 6, poisson / 6, week)
    return 6 * np.maximum(with_drift.variance - overdispersion(weekly, week).variance, 0)


def _beyond_poisson(squares: Floats, poisson: Floats, week: int) -> Noise:
    """A weighted moment estimate. Weeks of small counts weigh little, as counting noise hides the rest there."""
    known = np.isfinite(squares)
    weight = np.where(known, _FREEDOM_PER_WEEK[week] / week / (1 + poisson / _ASSUMED_VARIANCE) ** 2, 0)
    excess = trailing_sum(np.where(known, weight * (squares - poisson), 0), _WEEKS * week)
    freedom = trailing_sum(weight, _WEEKS * week) + _ASSUMED_FREEDOM
    return Noise((np.maximum(excess, 0) + _ASSUMED_FREEDOM * _ASSUMED_VARIANCE) / freedom, freedom)
