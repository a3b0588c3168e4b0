"""Intervals around any model's centres: the size of its past errors, by kind of window, and their shape."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.models.forecasters.windows.features import View
from epitide.models.forecasters.windows.history import soften
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES
from epitide.panel import Floats
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

# Region-weeks of evidence at which the learned scale, a region's own factor and the learned shape are believed by half.
_SCALE_EVIDENCE = 30
_REGION_EVIDENCE = 15
_SHAPE_EVIDENCE = 200
_SKEW_EVIDENCE = 100
_MEAN_ERROR = 0.8
_STEPS = 5


@dataclass(frozen=True)
class Spread:
    """For one lead: a log-linear correction of the trend's spread, a factor for each region, and [level] quantiles.

    `skew` is log-linear too. It lengthens one side of the interval and shortens the other, as near a wave's peak.
    """

    lead: int
    coefficients: Floats
    by_region: Floats
    skew: Floats
    shape: Floats

    @classmethod
    def learn(cls, past: View, lead: int, centres: Floats, errors: Floats, weights: Floats, regions: int) -> Self:
        """A gamma regression of the absolute errors, in which no one error can count for much."""
        features, rows, base = _features(past, lead, centres), past.windows.rows, past.trend.spread[:, lead]
        sizes = np.abs(errors) / (_MEAN_ERROR * base)
        coefficients = np.zeros(features.shape[1])
        moments, identity = features.T * weights @ features, np.eye(len(coefficients))
        inverse = np.linalg.inv(moments + _SCALE_EVIDENCE * identity)
        for _ in range(_STEPS):
            excess = np.minimum(sizes / _factor(features, coefficients), 5) - 1
            coefficients += 0.8 * inverse @ (weights * excess @ features - _SCALE_EVIDENCE * coefficients)

        factors = _factor(features, coefficients)
        left = weights * np.minimum(sizes / factors, 4)
        usual = (left.sum() + 1) / (weights.sum() + 1)
        own, evidence = (np.bincount(rows, values, regions) for values in (left, weights))
        by_region = (own / usual + _REGION_EVIDENCE) / (evidence + _REGION_EVIDENCE)

        scaled = errors / (base * factors * by_region[rows])
        lopsided = np.sign(scaled) * (np.minimum(np.abs(scaled) / _MEAN_ERROR, 4) - 1)
        skew = np.linalg.solve(moments + _SKEW_EVIDENCE * identity, weights * lopsided @ features)
        return cls(
            lead, coefficients, by_region, skew, _shape(scaled / _lean(features, skew) ** np.sign(scaled), weights)
        )

    def quantiles(self, view: View, centres: Floats) -> Floats:
        features = _features(view, self.lead, centres)
        scale = (
            view.trend.spread[:, self.lead] * _factor(features, self.coefficients) * self.by_region[view.windows.rows]
        )
        sides = _lean(features, self.skew)[:, None] ** np.sign(self.shape)
        return np.asarray(centres[:, None] + np.outer(scale, self.shape) * sides)


def _features(view: View, lead: int, centres: Floats) -> Floats:
    spread = view.trend.spread[:, lead]
    boldness = soften(np.abs(centres - view.trend.centre[:, lead]) / spread, 2)
    smallness = [2 * np.exp(-np.maximum(view.now + centres, 0) / root) for root in (1, 3)]
    columns = [np.ones_like(spread), view.noisiness, view.conditions, np.log(spread / 0.3), boldness, *smallness]
    return np.asarray(np.nan_to_num(np.column_stack(columns)))


def _factor(features: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(features @ coefficients, -2, 1.5)))


def _lean(features: Floats, skew: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(features @ skew, -0.5, 0.5)))


def _shape(errors: Floats, weights: Floats) -> Floats:
    if not weights.any():
        return np.asarray(STANDARD_QUANTILES)
    seen = np.quantile(errors, QUANTILE_LEVELS, weights=weights, method="inverted_cdf")
    trust = weights.sum() / (weights.sum() + _SHAPE_EVIDENCE)
    return np.asarray(trust * (seen - seen[MEDIAN]) + (1 - trust) * STANDARD_QUANTILES)
