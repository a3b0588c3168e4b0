"""One model for all regions at each lead, learned afresh at every origin, with intervals from its held-out errors."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Final

import numpy as np

from epitide.models.contract import Quantiles, Targets
from epitide.models.forecasters.monthly.features import YEAR, Seasons
from epitide.models.forecasters.tree_support import SHARED_PARAMETERS, Trees
from epitide.models.history import LEVELS, NORMAL_QUANTILES, periods_ahead
from epitide.models.limits import check_deadline
from epitide.models.partitioned import Predictor
from epitide.panel import Floats, Ints, Panel, last_observed
from epitide.vocabulary import MEDIAN

# Learns from [example, feature], outcomes and weights, and returns the function that predicts.
Learner = Callable[[Floats, Floats, Floats], Callable[[Floats], Floats]]

FEWEST_EXAMPLES: Final = 6
_HALF_LIFE_MONTHS: Final = 96
_PENALTY: Final = 30.0
_FOLDS: Final = 3
_FEWEST_FOR_TREES: Final = 500
_TREES: Final = 60
_TREE_PARAMETERS: Final = SHARED_PARAMETERS | {"learning_rate": 0.08, "num_leaves": 12, "feature_fraction": 0.3}

# Older errors are left out where enough remain, since a model with less history made them.
_ERROR_MONTHS: Final = 48
# An interval comes from the errors of the forecasts nearest in size: this share of them, and at least this many.
_NEAR_SHARE: Final = 0.15
_FEWEST_NEAR: Final = 150
# The errors at which a region's own size of error, and the errors' own shape against a normal one, count by half.
_REGION_EVIDENCE: Final = 20
_SHAPE_EVIDENCE: Final = 30
# With this many months of errors the intervals are doubled, since most of the year is still unseen.
_UNSEEN_MONTHS: Final = 6


def ridge(inputs: Floats, outcomes: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    weighted = inputs.T * weights
    # In units of the outcomes' variance, so that a steady series is held no harder to the start than a wild one.
    penalty = _PENALTY * max(float(np.mean(outcomes**2)), 1e-6)
    coefficients = np.linalg.solve(weighted @ inputs + penalty * np.eye(inputs.shape[1]), weighted @ outcomes)
    return lambda rows: rows @ coefficients


def ridge_and_trees(inputs: Floats, outcomes: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """The trees learn what the regression leaves."""
    linear = ridge(inputs, outcomes, weights)
    if len(outcomes) < _FEWEST_FOR_TREES:
        return linear
    trees = Trees.grow(inputs, outcomes - linear(inputs), weights, _TREE_PARAMETERS, _TREES)
    return lambda rows: linear(rows) + trees.predict(rows)


def monthly_predictors(signals: Iterable[str], targets: Targets, learn: Learner) -> dict[str, Predictor]:
    """They learn as they predict, so they need the whole panel."""
    return {name: partial(forecast_months, name=name, targets=targets, learn=learn) for name in signals}


def forecast_months(panel: Panel, name: str, targets: Targets, learn: Learner) -> Quantiles:
    signal, seasons = panel.signals[name], Seasons.of(panel, name)
    leads, last = periods_ahead(panel, signal, targets).clip(min=1), last_observed(signal.values)
    wanted = (signal.forecast & (last >= 0))[:, None]
    logs = np.full((1 + len(seasons.covariates), *leads.shape, len(LEVELS)), np.nan)
    for lead in np.unique(leads[wanted[:, 0]]).tolist():
        rows, steps = np.nonzero(wanted & (leads == lead))
        logs[:, rows, steps] = _at_lead(seasons, lead, signal.kind == "count", rows, last[rows], learn)
    values = np.maximum(np.exp(logs) - seasons.shift, 0)
    unanswered = np.isnan(values[0]).any(axis=(1, 2))
    values[:, unanswered] = np.nan
    reason = f"needs {FEWEST_EXAMPLES} earlier months whose outcome is known"
    declined = {panel.regions[row]: reason for row in np.flatnonzero(unanswered)}
    whole, *partial = (Quantiles(one[:, :0], one, declined) for one in values)
    return replace(whole, without=dict(zip(seasons.covariates, partial, strict=True)))


def _at_lead(seasons: Seasons, lead: int, is_count: bool, rows: Ints, last: Ints, learn: Learner) -> Floats:
    """[forecast, row, level], on the log scale. NaN if there is too little to learn from.

    The first forecast is the whole one, and each of the others is without one covariate.
    """
    start, inputs = seasons.start(lead), seasons.inputs(lead, is_count)
    changes = seasons.logs[:, lead:] - start[:, :-lead]
    regions, months = np.nonzero(np.isfinite(changes))
    if (months_seen := len(np.unique(months))) < FEWEST_EXAMPLES:
        return np.full((1 + len(seasons.covariates), len(rows), len(LEVELS)), np.nan)
    seen, outcomes = inputs[regions, months], changes[regions, months]
    weights = 0.5 ** ((months.max() - months) / _HALF_LIFE_MONTHS)

    # Regions err together, so whole stretches of time are held out.
    folds = np.unique(months, return_inverse=True)[1] // min(YEAR, months_seen // _FOLDS) % _FOLDS
    latest = [inputs[rows, last]]
    latest += [seasons.without(covariate).inputs(lead, is_count)[rows, last] for covariate in seasons.covariates]
    held_out, newest = np.zeros(len(outcomes)), np.zeros((len(latest), len(rows)))
    for fold in range(_FOLDS):
        check_deadline()
        predict = learn(seen[folds != fold], outcomes[folds != fold], weights[folds != fold])
        held_out[folds == fold] = predict(seen[folds == fold])
        newest += np.stack([predict(one) for one in latest]) / _FOLDS
    centres = start[rows, last] + newest
    past, errors = start[regions, months] + held_out, outcomes - held_out
    recent = months > months.max() - max(_ERROR_MONTHS, _FEWEST_NEAR // len(start))
    offsets = np.stack([_offsets(past[recent], errors[recent], regions[recent], one, rows) for one in centres])
    middle = offsets[..., [MEDIAN]]
    return np.asarray(centres[..., None] + middle + (offsets - middle) * (1 + (_UNSEEN_MONTHS / months_seen) ** 2))


def _offsets(past: Floats, errors: Floats, regions: Ints, centres: Floats, rows: Ints) -> Floats:
    """[row, level]: quantiles of the errors of the `past` centres that are most like each new one."""
    order = np.argsort(past, kind="stable")
    past, errors, regions = past[order], errors[order], regions[order]
    width = min(max(int(_NEAR_SHARE * len(past)), _FEWEST_NEAR), len(past))

    def first_near(values: Floats) -> Ints:
        return np.asarray((past.searchsorted(values) - width // 2).clip(0, len(past) - width))

    summed, firsts = np.append(0, np.abs(errors).cumsum()), first_near(past)
    relative = np.abs(errors) / np.maximum((summed[firsts + width] - summed[firsts]) / width, 1e-9)
    own, evidence = (np.bincount(regions, terms, rows.max() + 1) for terms in (relative, None))
    by_region = (own + _REGION_EVIDENCE) / (evidence + _REGION_EVIDENCE)

    near = (errors / by_region[regions])[first_near(centres)[:, None] + np.arange(width)]
    normal = np.sqrt((near**2).mean(axis=1, keepdims=True)) * NORMAL_QUANTILES
    trust = width / (width + _SHAPE_EVIDENCE)
    return np.asarray(by_region[rows, None] * (trust * np.quantile(near, LEVELS, axis=1).T + (1 - trust) * normal))
