"""The Richards curve fitted to a wave's counts by negative binomial likelihood, with the uncertainty of the fit.

A period's mean is (the curve's increase over it + a steady background) x its weekday's factor. A point in parameter
space is (ln N, ln r, ln a, t_i, ln background).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from epitide.models.detection.waves.richards import Richards, curve_gradient, parameters_on_bound
from epitide.models.detection.waves.trust_region import Local, minimise
from epitide.panel import Floats, Ints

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
        return _trend(self.point, periods, self.period_days)


def curve_at(point: Floats) -> tuple[Richards, float]:
    """The curve, and the background in counts a day."""
    size, rate, asymmetry, _, background = (math.exp(min(max(value, -40), 40)) for value in point.tolist())
    return Richards(size, rate, asymmetry, float(point[_PEAK])), background


def weekly_means(counts: Floats, period_days: int) -> Floats:
    """The mean of the known counts in the week centred on each period, and NaN where there is none."""
    week, known = np.ones(7 // period_days), np.isfinite(counts)
    seen = np.convolve(known, week, "same")
    return np.convolve(np.where(known, counts, 0), week, "same") / np.where(seen > 0, seen, np.nan)


def fit_counts(waves: Sequence[Floats], period_days: int, logistic: bool = False) -> list[CountFit]:
    """Fit each wave's three or more weeks of counts, NaN where missing. `logistic` holds the asymmetry at 1."""
    if not waves:
        return []
    each = [_Counts.of(counts, period_days) for counts in waves]
    deviance = _Deviance(each, period_days, _LOGISTIC_ASYMMETRY_SD if logistic else _ASYMMETRY_SD)
    points = deviance.centres
    for _ in range(2):
        points, _, converged = minimise(deviance.at, points, tolerance=1e-4, first_radius=1)
        deviance.measure_variance(points)
    best = deviance.at(np.arange(len(each)), points)
    evidence = _bend_evidence(deviance, points, best.cost)
    return [
        CountFit(
            point=points[at],
            information=best.information[at],
            period_days=period_days,
            factors=one.factors,
            excess=float(deviance.excess[at]),
            degrees_of_freedom=one.freedom,
            converged=bool(converged[at]),
            on_bound=parameters_on_bound(points[at, :_CURVE_PARAMETERS], one.total, one.days),
            bend_evidence=float(evidence[at]),
        )
        for at, one in enumerate(each)
    ]


@dataclass(frozen=True, slots=True)
class _Counts:
    """One wave's. `periods` are the positions of those `observed`, and `centre` is the mean of the priors."""

    observed: Floats
    periods: Ints
    factors: Floats
    centre: Floats
    days: int
    total: float

    @classmethod
    def of(cls, counts: Floats, period_days: int) -> Self:
        known, days = np.flatnonzero(np.isfinite(counts)), len(counts) * period_days
        smooth = weekly_means(counts, period_days)
        factors = _weekday_factors(counts, smooth) if period_days == 1 else np.ones(1)
        centre = _starting_point(smooth[known] / period_days, (known + 0.5) * period_days, days)
        return cls(counts[known], known, factors, centre, days, float(np.nansum(smooth)))

    @property
    def freedom(self) -> int:
        return max(len(self.periods) - _CURVE_PARAMETERS - (len(self.factors) - 1), 2)


class _Deviance:
    """Of each wave's counts and priors. The counts of all the waves stand in one row."""

    def __init__(self, waves: Sequence[_Counts], period_days: int, asymmetry_sd: float) -> None:
        self._waves, self._period_days = waves, period_days
        self._sizes = np.array([len(one.periods) for one in waves])
        self._observed = np.concatenate([one.observed for one in waves], dtype=float)
        self._periods = np.concatenate([one.periods for one in waves], dtype=float)
        self._weights = np.concatenate([one.factors[one.periods % len(one.factors)] for one in waves])
        self.days, self.centres = np.array([one.days for one in waves]), np.array([one.centre for one in waves])
        deviations = np.broadcast_arrays(_VAGUE_SD, _VAGUE_SD, asymmetry_sd, self.days, _BACKGROUND_SD)
        self._precisions = np.column_stack(deviations) ** -2.0
        self.excess, self._inflation = np.full(len(waves), _FIRST_EXCESS), np.ones(len(waves))

    def at(self, waves: Ints, points: Floats) -> Local:
        """`waves` are in ascending order."""
        sizes, is_chosen = self._sizes[waves], np.zeros(len(self._sizes), dtype=bool)
        is_chosen[waves] = True
        own, starts = is_chosen.repeat(self._sizes), np.cumsum(sizes) - sizes
        trend, gradient = _trend(points.repeat(sizes, axis=0), self._periods[own], self._period_days)
        observed, weights, excess = self._observed[own], self._weights[own], self.excess[waves].repeat(sizes)
        mean = weights * trend
        deviances, spread = _deviances(observed, mean, excess), mean + excess * mean**2
        # The slope of a deviance residual is 0 / 0 where the fit is exact; its limit there is 1 / sd.
        slope = np.divide(mean - observed, spread * deviances, out=spread**-0.5, where=np.abs(deviances) > 1e-3)
        columns = np.vstack([gradient.T * (weights * slope), deviances])
        sums = np.add.reduceat(columns[:, None] * columns, starts, axis=2).T / self._inflation[waves, None, None]
        away, precisions = points - self.centres[waves], self._precisions[waves]
        return Local(
            cost=sums[:, -1, -1] + (precisions * away**2).sum(axis=1),
            slope=sums[:, -1, :-1] + precisions * away,
            information=sums[:, :-1, :-1] + precisions[:, None] * np.eye(points.shape[1]),
        )

    def measure_variance(self, points: Floats) -> None:
        means = self._weights * _trend(points.repeat(self._sizes, axis=0), self._periods, self._period_days)[0]
        for at, (one, mean) in enumerate(zip(self._waves, np.split(means, np.cumsum(self._sizes)[:-1]), strict=True)):
            self.excess[at] = _excess(one.observed, mean, one.freedom)
            self._inflation[at] = _inflation(_deviances(one.observed, mean, self.excess[at]))


def _bend_evidence(deviance: _Deviance, best: Floats, least: Floats) -> Floats:
    """By profile likelihood: on a rise it is flat towards later peaks, which its curvature does not show."""
    later_peaks, evidence = deviance.days + _STILL_RISING_DAYS, np.zeros(len(best))
    bent, free = np.flatnonzero(best[:, _PEAK] < later_peaks), np.arange(best.shape[1]) != _PEAK

    def held(chosen: Ints, others: Floats) -> Local:
        cost, slope, information = deviance.at(bent[chosen], np.insert(others, _PEAK, later_peaks[bent[chosen]], 1))
        return Local(cost, slope[:, free], information[:, free][..., free])

    if len(bent):
        evidence[bent] = minimise(held, best[bent][:, free], tolerance=1e-2, first_radius=0.1).local.cost - least[bent]
    return evidence


def _trend(points: Floats, periods: Floats, period_days: int) -> tuple[Floats, Floats]:
    """`points` is one for all the periods, or one for each."""
    size, rate, asymmetry, _, background = np.exp(np.ascontiguousarray(points.T).clip(-40, 40))
    since_peak = periods * period_days - points[..., _PEAK]
    before, after = (curve_gradient(size, rate, asymmetry, since_peak + days) for days in (0, period_days))
    gradient = np.column_stack([after - before, np.full(len(periods), background * period_days)])
    # The derivatives by ln N and by ln background are the two parts of the mean themselves.
    return gradient[:, 0] + gradient[:, -1], gradient


def _deviances(observed: Floats, mean: Floats, excess: Floats | float) -> Floats:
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
