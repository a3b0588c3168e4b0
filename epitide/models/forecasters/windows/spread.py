"""The intervals around a model's centres, from the size of its past errors, by kind of window, and their shape."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.models.forecasters.windows.features import Features
from epitide.models.forecasters.windows.history import soften
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES
from epitide.panel import Floats, row_products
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
    """For one lead: a log-linear correction of the trend's spread, and [level] quantiles.

    `skew` is log-linear too. It lengthens one side of the interval and shortens the other, as near a wave's peak.
    """

    lead: int
    coefficients: Floats
    skew: Floats
    shape: Floats

    @classmethod
    def learn(
        cls, past: Features, lead: int, centres: Floats, errors: Floats, weights: Floats, regions: int
    ) -> tuple[Self, Floats]:
        """With a factor for each region. A gamma regression of the absolute errors, in which none counts for much."""
        inputs, rows, base = _inputs(past, lead, centres), past.windows.rows, past.trend.spread[:, lead]
        sizes = np.abs(errors) / (_MEAN_ERROR * base)
        coefficients = np.zeros(inputs.shape[1])
        moments, identity = inputs.T * weights @ inputs, np.eye(len(coefficients))
        inverse = np.linalg.inv(moments + _SCALE_EVIDENCE * identity)
        for _ in range(_STEPS):
            excess = np.minimum(sizes / _factor(inputs, coefficients), 5) - 1
            coefficients += 0.8 * inverse @ (weights * excess @ inputs - _SCALE_EVIDENCE * coefficients)

        factors = _factor(inputs, coefficients)
        left = weights * np.minimum(sizes / factors, 4)
        usual = (left.sum() + 1) / (weights.sum() + 1)
        own, evidence = (np.bincount(rows, values, regions) for values in (left, weights))
        by_region = (own / usual + _REGION_EVIDENCE) / (evidence + _REGION_EVIDENCE)

        scaled = errors / (base * factors * by_region[rows])
        lopsided = np.sign(scaled) * (np.minimum(np.abs(scaled) / _MEAN_ERROR, 4) - 1)
        skew = np.linalg.solve(moments + _SKEW_EVIDENCE * identity, weights * lopsided @ inputs)
        shape = _shape(scaled / _lean(inputs, skew) ** np.sign(scaled), weights)
        return cls(lead, coefficients, skew, shape), by_region

    def quantiles(self, features: Features, centres: Floats, of_regions: Floats) -> Floats:
        inputs = _inputs(features, self.lead, centres)
        base = features.trend.spread[:, self.lead]
        scale = base * _factor(inputs, self.coefficients) * of_regions
        sides = _lean(inputs, self.skew)[:, None] ** np.sign(self.shape)
        return np.asarray(centres[:, None] + np.outer(scale, self.shape) * sides)


def _inputs(features: Features, lead: int, centres: Floats) -> Floats:
    spread = features.trend.spread[:, lead]
    departure = soften(np.abs(centres - features.trend.centre[:, lead]) / spread, 2)
    smallness = [2 * np.exp(-np.maximum(features.now + centres, 0) / root) for root in (1, 3)]
    columns = [features.noisiness, features.conditions, np.log(spread / 0.3), departure, *smallness]
    return np.asarray(np.nan_to_num(np.column_stack([np.ones_like(spread), *columns])))


def _factor(inputs: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(row_products(inputs, coefficients), -2, 1.5)))


def _lean(inputs: Floats, skew: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(row_products(inputs, skew), -0.5, 0.5)))


def _shape(errors: Floats, weights: Floats) -> Floats:
    if not weights.any():
        return np.asarray(STANDARD_QUANTILES)
    seen = np.quantile(errors, QUANTILE_LEVELS, weights=weights, method="inverted_cdf")
    trust = weights.sum() / (weights.sum() + _SHAPE_EVIDENCE)
    return np.asarray(trust * (seen - seen[MEDIAN]) + (1 - trust) * STANDARD_QUANTILES)
