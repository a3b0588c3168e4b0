"""How far a series' weekly totals stray from a smooth curve, beyond counting noise.

It is measured on weekly totals, as daily residuals miss noise that lasts: a holiday week, or a batch spread over days.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from epitide.models.detection.trend.comparison import Comparison, shifted, trailing_sum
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
