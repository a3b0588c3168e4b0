"""The Richards growth curve, and the paper's fit of it to one wave.

The closed form is that of Zuhairoh and Ridwan, "Changepoints Detection of Pandemic Wave in Real-time":
C(t) = N / (1 + exp(-r (t - t_m)))^(1/a), with t in days and t = 1 on the wave's first day.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import numpy.typing as npt
from scipy.optimize import brentq, least_squares
from scipy.special import expit

from epitide.panel import Floats

_PARAMETERS = ("size", "rate", "asymmetry", "peak day")
_RATE_BOUNDS = (0.005, 2.0)
_ASYMMETRY_BOUNDS = (0.01, 20.0)
_STARTING_ASYMMETRIES = (0.25, 2.0)
# The optimiser stays strictly inside its bounds, so a parameter this close to one, as a share of its range, is on it.
_BOUND_MARGIN = 0.005
_MAX_EVALUATIONS = 100


@dataclass(frozen=True, slots=True)
class Richards:
    """`size` is N, `rate` is r and `asymmetry` is a, which is 1 for the logistic curve.

    `peak_day` is the inflection t_i = t_m - ln(a) / r. It stands in for t_m, which runs off as a nears 0.
    """

    size: float
    rate: float
    asymmetry: float
    peak_day: float

    @classmethod
    def from_midpoint(cls, size: float, rate: float, asymmetry: float, midpoint: float) -> Self:
        """Take the paper's parameters: `midpoint` is t_m."""
        return cls(size, rate, asymmetry, midpoint - math.log(asymmetry) / rate)

    @property
    def midpoint(self) -> float:
        return self.peak_day + math.log(self.asymmetry) / self.rate

    def cumulative(self, days: npt.ArrayLike) -> Floats:
        total: Floats = self.size * np.exp(-np.logaddexp(0, self._exponent(days)) / self.asymmetry)
        return total

    def incidence(self, days: npt.ArrayLike) -> Floats:
        """The slope of the curve, in counts a day."""
        slope: Floats = self.cumulative(days) * expit(self._exponent(days)) * self.rate / self.asymmetry
        return slope

    def day_fallen_to(self, share: float) -> float:
        """The day after the peak on which incidence is `share` of its height, for a share between 0 and 1."""
        exponent_at_peak = math.log(self.asymmetry)

        def log_incidence(exponent: float) -> float:
            return exponent - (1 + 1 / self.asymmetry) * math.log1p(math.exp(exponent))

        level = log_incidence(exponent_at_peak) + math.log(share)
        exponent = brentq(lambda value: log_incidence(value) - level, exponent_at_peak - 1000, exponent_at_peak)
        return float(self.midpoint - exponent / self.rate)

    def gradient(self, days: Floats) -> Floats:
        """[day, parameter]: the derivatives of C by ln N, ln r, ln a and t_i."""
        return curve_gradient(self.size, self.rate, self.asymmetry, days - self.peak_day)

    def _exponent(self, days: npt.ArrayLike) -> Floats:
        exponent: Floats = self.rate * (self.midpoint - np.asarray(days, dtype=float))
        return exponent


def curve_gradient(size: Floats | float, rate: Floats | float, asymmetry: Floats | float, since_peak: Floats) -> Floats:
    """As `Richards.gradient`, where each day may belong to a curve of its own."""
    exponent = np.log(asymmetry) - rate * since_peak
    share, softplus = expit(exponent), np.logaddexp(0, exponent)
    total = size * np.exp(-softplus / asymmetry)
    slope = total * share * rate / asymmetry
    return np.array([total, slope * since_peak, total * (softplus - share) / asymmetry, -slope]).T


@dataclass(frozen=True, slots=True)
class RichardsFit:
    """`on_bound` names the parameters that the data failed to pin down."""

    curve: Richards
    converged: bool
    on_bound: tuple[str, ...]


def fit_cumulative(counts: Floats, logistic: bool = False) -> RichardsFit:
    """The paper's fit: least squares on the running total of a wave's daily counts, which must have no gap.

    `logistic` holds the asymmetry at 1.
    """
    days, totals = np.arange(1.0, len(counts) + 1), np.cumsum(counts)
    seen = max(float(totals[-1]), 1.0)
    lower, upper = _bounds(seen, days[-1])
    free = np.array([True, True, not logistic, True])

    def whole(values: Floats) -> Floats:
        point = np.zeros(len(free))
        point[free] = values
        return point

    def residuals(values: Floats) -> Floats:
        return np.asarray(_curve_at(whole(values)).cumulative(days) - totals)

    def jacobian(values: Floats) -> Floats:
        return np.asarray(_curve_at(whole(values)).gradient(days)[:, free])

    searches = [
        least_squares(
            residuals,
            np.clip(_starting_point(days, counts, 1.3 * seen, asymmetry), lower, upper)[free],
            jacobian,
            bounds=(lower[free], upper[free]),
            x_scale=np.array([1, 1, 1, days[-1]])[free],
            max_nfev=_MAX_EVALUATIONS,
        )
        for asymmetry in ((1.0,) if logistic else _STARTING_ASYMMETRIES)
    ]
    best = min(searches, key=lambda search: search.cost)
    point = whole(best.x)
    return RichardsFit(_curve_at(point), bool(best.success), parameters_on_bound(point, seen, days[-1]))


def parameters_on_bound(point: Floats, seen: float, days: float) -> tuple[str, ...]:
    """Which of ln N, ln r, ln a and t_i are at or past the limit of belief for `seen` counts in `days`."""
    lower, upper = _bounds(seen, days)
    room = np.minimum(point - lower, upper - point) / (upper - lower)
    return tuple(name for name, share in zip(_PARAMETERS, room, strict=True) if share < _BOUND_MARGIN)


def _bounds(seen: float, days: float) -> tuple[Floats, Floats]:
    lower = np.array([*np.log([seen / 20, _RATE_BOUNDS[0], _ASYMMETRY_BOUNDS[0]]), -days])
    upper = np.array([*np.log([seen * 100, _RATE_BOUNDS[1], _ASYMMETRY_BOUNDS[1]]), 3 * days])
    return lower, upper


def _starting_point(days: Floats, daily: Floats, size: float, asymmetry: float) -> Floats:
    """The curve of this size and shape whose peak is the highest observation."""
    rate = max(daily.max() / size * (1 + asymmetry) ** (1 + 1 / asymmetry), _RATE_BOUNDS[0])
    return np.array([*np.log([size, rate, asymmetry]), days[daily.argmax()]])


def _curve_at(point: Floats) -> Richards:
    return Richards(math.exp(point[0]), math.exp(point[1]), math.exp(point[2]), float(point[3]))
