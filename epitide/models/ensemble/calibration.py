"""Online calibration: intervals are stretched until they would have covered what they claim in recent weeks."""

import numpy as np

from epitide.models.ensemble.weights import Record
from epitide.models.history import NORMAL_QUANTILES
from epitide.panel import Flags, Floats, Ints
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS, Kind

COVERAGES = (0.5, 0.95)
# With this many weeks of outcomes, the record is believed by half. Regions err together, so weeks are what counts.
EVEN_TRUST_WEEKS = 1
# A few regions cannot show how often one outcome in twenty escapes.
EVEN_TRUST_MISSES = 3
STRETCH_LIMITS = (0.5, 2.0)
# A smaller count often lands exactly on a quantile, so its intervals must cover more than they claim.
SMALLEST_COUNT = 3
# Regions that err together make a few weeks' record miss the rare shock to them all. If every error in a week had the
# same sign, the outer interval would be wider by this share.
SHARED_SHOCK_ALLOWANCE = 0.45
EVEN_TRUST_PAIRS = 20
# A stretch of logarithms would inflate the upper tail most, and after a surge, when counts have least room to grow.
STRETCH_ROOT = 4

_UPPER = [QUANTILE_LEVELS.index((1 + coverage) / 2) for coverage in COVERAGES]


def stretches(record: Record, combined: Floats, horizons: Ints, kind: Kind) -> Floats:
    """[horizon, coverage]: conformal factors for the intervals of `combined`, which is [task, level]."""
    factors = np.ones((len(horizons), len(COVERAGES)))
    median = combined[:, MEDIAN]
    errors = record.observed - median
    large = median >= (np.log1p(SMALLEST_COUNT) if kind == "count" else 0)
    # The record's oldest outcomes count in full, or the intervals would swing with each surge and lull.
    relevance = record.nearness(horizons)
    for column, (coverage, upper) in enumerate(zip(COVERAGES, _UPPER, strict=True)):
        reach = np.abs(np.where(errors > 0, combined[:, upper], combined[:, -1 - upper]) - median)
        if not (usable := large & (reach > 0)).any():
            continue
        needed, weeks = np.abs(errors[usable]) / reach[usable], record.weeks_of_outcomes(usable)
        order = np.argsort(needed)
        covered = relevance[usable][order].cumsum(axis=0)
        misses = (1 - coverage) * covered[-1]
        trust = weeks / (weeks + EVEN_TRUST_WEEKS) * misses / (misses + EVEN_TRUST_MISSES)
        # The weighted quantile for every horizon, from one sort.
        factor = needed[order][(covered / covered[-1] >= coverage).argmax(axis=0)]
        factors[:, column] = factor.clip(*STRETCH_LIMITS) ** trust
    factors[:, -1] *= 1 + SHARED_SHOCK_ALLOWANCE * _agreement(record, errors, large & np.isfinite(errors))
    return factors


def _agreement(record: Record, errors: Floats, usable: Flags) -> float:
    """The correlation between the signs of two regions' errors for the same target, or 0 if it is not positive."""
    age = np.unique(record.age_weeks[usable], return_inverse=True)[1]
    target = age * (record.horizon.max(initial=0) + 1) + record.horizon[usable]
    signs = np.sign(errors[usable])
    totals, regions = np.bincount(target, signs), np.bincount(target)
    pairs = (regions * (regions - 1)).sum()
    return max(float((totals @ totals - signs @ signs) / (pairs + EVEN_TRUST_PAIRS)), 0)


def stretch(quantiles: Floats, factors: Floats, kind: Kind) -> Floats:
    """Stretch [..., target, level] about the median by [target, coverage] factors, and by their blend in between."""
    outer = np.interp(np.abs(NORMAL_QUANTILES), NORMAL_QUANTILES[_UPPER], [0, 1])
    by_level = factors[:, :1] * (1 - outer) + factors[:, 1:] * outer
    values = quantiles if kind == "rate" else np.expm1(quantiles / STRETCH_ROOT)
    median = values[..., [MEDIAN]]
    stretched = np.sort(np.maximum(median + by_level * (values - median), 0), axis=-1)
    return stretched if kind == "rate" else STRETCH_ROOT * np.log1p(stretched)
