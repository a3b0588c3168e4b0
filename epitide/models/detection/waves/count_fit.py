"""The Richards curve fitted to a wave's counts by negative binomial likelihood, with the uncertainty of the fit.

A period's mean is (the curve's increase over it + a steady background) x its weekday's factor. A point in parameter
space is (ln N, ln r, ln a, t_i, ln background).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import leastsq
from scipy.special import xlogy

from epitide.models.detection.waves.richards import Richards, parameters_on_bound
from epitide.panel import Floats

# Before the decline is seen the counts say little about asymmetry, so it is drawn gently towards the logistic's 1.
_ASYMMETRY_SD = 1.0
_LOGISTIC_ASYMMETRY_SD = 1e-4
# The background's prior: a share of the lowest week, give or take a factor of e to this power.
_BACKGROUND_SHARE, _BACKGROUND_SD = 0.25, 1.5
# Too wide to move a fit that the data support; it keeps the search finite where they do not.
_VAGUE_SD = 3.0
# The variance of a count is mean + excess x mean^2. The first pass assumes this excess, and the second measures it.
_FIRST_EXCESS = 0.03
_EXCESSES = np.geomspace(1e-4, 3, 80)
_MAX_EVALUATIONS = 60
_CURVE_PARAMETERS = 4
_PEAK = 3
_STILL_RISING_DAYS = 10


@dataclass(frozen=True, slots=True)
class CountFit:
    point: Floats
    information: Floats
    period_days: int
    factors: Floats
    """The weekday factors, which repeat from the wave's first period. Weekly data has one, of 1."""
    excess: float
    degrees_of_freedom: int
    converged: bool
    on_bound: tuple[str, ...]
    bend_evidence: float
    """The deviance by which this fit beats the best curve that rises for ten more days. It is 0 if this one does."""

    @property
    def covariance(self) -> Floats:
        return np.linalg.pinv(self.information, hermitian=True)

    def trend(self, periods: Floats) -> tuple[Floats, Floats]:
        """The mean of each period without weekday effects, and its derivatives, [period, parameter]."""
        return _trend(self.point, _edges(periods, self.period_days), self.period_days)


def curve_at(point: Floats) -> tuple[Richards, float]:
    """The curve, and the background in counts a day."""
    size, rate, asymmetry, _, background = (math.exp(min(max(value, -40), 40)) for value in point.tolist())
    return Richards(size, rate, asymmetry, float(point[_PEAK])), background


def weekly_means(counts: Floats, period_days: int) -> Floats:
    """The mean of the known counts in the week centred on each period, and NaN where there is none."""
    week, known = np.ones(7 // period_days), np.isfinite(counts)
    seen = np.convolve(known, week, "same")
    return np.convolve(np.where(known, counts, 0), week, "same") / np.where(seen > 0, seen, np.nan)


def fit_counts(counts: Floats, period_days: int, logistic: bool = False) -> CountFit:
    """Fit at least three weeks of counts, NaN where missing. `logistic` holds the asymmetry at 1."""
    known = np.flatnonzero(np.isfinite(counts))
    observed, periods, days = counts[known], known.astype(float), len(counts) * period_days
    smooth = weekly_means(counts, period_days)
    factors = _weekday_factors(counts, smooth) if period_days == 1 else np.ones(1)
    weights = factors[known % len(factors)]
    centre = _starting_point(smooth[known] / period_days, (periods + 0.5) * period_days, days)
    asymmetry_sd = _LOGISTIC_ASYMMETRY_SD if logistic else _ASYMMETRY_SD
    precisions = 1 / np.array([_VAGUE_SD, _VAGUE_SD, asymmetry_sd, days, _BACKGROUND_SD])
    freedom = max(len(known) - _CURVE_PARAMETERS - (len(factors) - 1), 2)
    objective = _Objective(observed, _edges(periods, period_days), period_days, weights, centre, precisions)
    point = centre
    for _ in range(2):
        point, status = _minimise(objective.residuals, objective.jacobian, point, ftol=1e-4, factor=1)
        mean = weights * _trend(point, objective.edges, period_days)[0]
        excess = _excess(observed, mean, freedom)
        objective = replace(objective, excess=excess, inflation=_inflation(_deviances(observed, mean, excess)))
    slopes = objective.jacobian(point)
    on_bound = parameters_on_bound(point[:_CURVE_PARAMETERS], float(np.nansum(smooth)), days)
    evidence, converged = _bend_evidence(objective, point, days), status in (1, 2, 3, 4)
    return CountFit(point, slopes.T @ slopes, period_days, factors, excess, freedom, converged, on_bound, evidence)


@dataclass
class _Objective:
    """The residuals of the counts, and then of the priors, whose squares add up to the deviance."""

    observed: Floats
    edges: Floats
    period_days: int
    weights: Floats
    centre: Floats
    precisions: Floats
    excess: float = _FIRST_EXCESS
    inflation: float = 1.0

    def __post_init__(self) -> None:
        self._evaluated: dict[bytes, tuple[Floats, Floats, Floats]] = {}
        self._prior = np.diag(self.precisions)

    def residuals(self, point: Floats) -> Floats:
        *_, deviances = self._at(point)
        return np.concatenate([deviances / math.sqrt(self.inflation), self.precisions * (point - self.centre)])

    def jacobian(self, point: Floats) -> Floats:
        mean, gradient, deviances = self._at(point)
        spread = mean + self.excess * mean**2
        # The slope of a deviance residual is 0 / 0 where the fit is exact; its limit there is 1 / sd.
        slope = np.divide(mean - self.observed, spread * deviances, out=spread**-0.5, where=np.abs(deviances) > 1e-3)
        return np.concatenate([gradient * (self.weights * slope / math.sqrt(self.inflation))[:, None], self._prior])

    def _at(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The means, their derivatives and the deviance residuals. A search asks about most points more than once."""
        if (key := point.tobytes()) not in self._evaluated:
            trend, gradient = _trend(point, self.edges, self.period_days)
            mean = self.weights * trend
            self._evaluated[key] = mean, gradient, _deviances(self.observed, mean, self.excess)
        return self._evaluated[key]


def _minimise(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    start: Floats,
    ftol: float,
    factor: float,
) -> tuple[Floats, int]:
    """The best point, and MINPACK's status."""
    point, *_, status = leastsq(
        residuals, start, Dfun=jacobian, full_output=True, ftol=ftol, maxfev=_MAX_EVALUATIONS, factor=factor
    )
    return point, status


def _bend_evidence(objective: _Objective, best: Floats, days: int) -> float:
    """By profile likelihood: on a rise it is flat towards later peaks, which its curvature does not show."""
    later_peak = days + _STILL_RISING_DAYS
    if best[_PEAK] >= later_peak:
        return 0.0
    is_free = np.arange(len(best)) != _PEAK

    def held(others: Floats) -> Floats:
        point = np.full(len(best), float(later_peak))
        point[is_free] = others
        return point

    others, _ = _minimise(
        lambda others: objective.residuals(held(others)),
        lambda others: objective.jacobian(held(others))[:, is_free],
        best[is_free],
        ftol=1e-2,
        factor=0.1,
    )
    return float(np.sum(objective.residuals(held(others)) ** 2) - np.sum(objective.residuals(best) ** 2))


def _edges(periods: Floats, period_days: int) -> Floats:
    """The days on which the periods start, and then those on which they end."""
    return np.concatenate([periods, periods + 1]) * period_days


def _trend(point: Floats, edges: Floats, period_days: int) -> tuple[Floats, Floats]:
    curve, background = curve_at(point)
    at_edges, count = curve.gradient(edges), len(edges) // 2
    gradient = np.full((count, len(point)), background * period_days)
    gradient[:, :_CURVE_PARAMETERS] = at_edges[count:] - at_edges[:count]
    # The derivatives by ln N and by ln background are the two parts of the mean themselves.
    return gradient[:, 0] + gradient[:, -1], gradient


def _deviances(observed: Floats, mean: Floats, excess: float) -> Floats:
    """Signed negative binomial deviance residuals, positive where the mean is too high."""
    shape = 1 / excess
    half = xlogy(observed, observed / mean) - (observed + shape) * np.log((observed + shape) / (mean + shape))
    deviances: Floats = np.sign(mean - observed) * np.sqrt(2 * np.maximum(half, 0))
    return deviances


def _excess(observed: Floats, mean: Floats, freedom: int) -> float:
    """The overdispersion at which Pearson's statistic equals its degrees of freedom."""
    pearson = ((observed - mean) ** 2 / (mean + _EXCESSES[:, None] * mean**2)).sum(axis=1)
    return float(np.interp(-freedom, -pearson, _EXCESSES))


def _inflation(residuals: Floats) -> float:
    """How many periods carry one period's information: residuals run in streaks where a wave is not Richards-shaped."""
    power = float(residuals @ residuals)
    # Fitting leaves the residuals of independent counts correlated by about -parameters / periods.
    streak = residuals[1:] @ residuals[:-1] / max(power, 1e-9) + _CURVE_PARAMETERS / len(residuals)
    correlation = min(max(float(streak), 0), 0.9)
    return (1 + correlation) / (1 - correlation)


def _weekday_factors(counts: Floats, smooth: Floats) -> Floats:
    """Each weekday's counts against their weeks' means. The offset keeps a silent weekday's factor above zero."""
    days = np.arange(3, len(counts) - 3)
    days = days[np.isfinite(counts[days])]
    weight = 1 / np.sqrt(smooth[days] + 1)
    reported, expected = (np.bincount(days % 7, values[days] * weight, 7) + 0.1 for values in (counts, smooth))
    factors: Floats = reported / expected / np.mean(reported / expected)
    return factors


def _starting_point(daily: Floats, middles: Floats, days: int) -> Floats:
    """The logistic curve that peaks at the highest week, and has gathered by then what the counts did."""
    background = _BACKGROUND_SHARE * daily.min() + 0.01
    top = int(daily.argmax())
    height = max(daily[top] - background, 0.1)
    size = max(2 * daily[: top + 1].mean() * middles[top], daily.mean() * days, height)
    return np.array([math.log(size), math.log(4 * height / size), 0, middles[top], math.log(background)])
