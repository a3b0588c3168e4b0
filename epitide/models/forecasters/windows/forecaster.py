"""The frame of a forecaster that corrects the prior or the damped trend, and learns afresh at every origin.

The intervals around its centres come from the size of its past errors, by kind of window, and their shape.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Final, Self

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Prediction, Quantiles
from epitide.models.forecasters.windows import examples, prior
from epitide.models.forecasters.windows.features import Features, covariates_of, features_of, joined, without_each
from epitide.models.forecasters.windows.history import History, Windows, cached, histories_of, soften
from epitide.models.forecasters.windows.quantiles import forecast_windows, no_quantiles, to_quantiles
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES
from epitide.models.tunable import Between
from epitide.panel import Floats, Panel
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS, Period

# Region-weeks of evidence at which the learned scale, a region's own factor and the learned shape are believed by half.
_SCALE_EVIDENCE = 30
_REGION_EVIDENCE = 15
_SHAPE_EVIDENCE = 200
_SKEW_EVIDENCE = 100
_MEAN_ERROR = 0.8
# Intervals are a blend of the prior's and the learned ones. Those get at most this share, and half at this evidence.
_LEARNED_SHARE = 0.5
_PRIOR_EVIDENCE = 100
_STEPS = 5

FEWEST_WEEKS: Final = 2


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
    def learn(cls, past: Features, lead: int, centres: Floats, errors: Floats, weights: Floats, regions: int) -> Self:
        """A gamma regression of the absolute errors, in which no one error can count for much."""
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
        return cls(
            lead, coefficients, by_region, skew, _shape(scaled / _lean(inputs, skew) ** np.sign(scaled), weights)
        )

    def quantiles(self, features: Features, centres: Floats) -> Floats:
        inputs = _inputs(features, self.lead, centres)
        base = features.trend.spread[:, self.lead]
        scale = base * _factor(inputs, self.coefficients) * self.by_region[features.windows.rows]
        sides = _lean(inputs, self.skew)[:, None] ** np.sign(self.shape)
        return np.asarray(centres[:, None] + np.outer(scale, self.shape) * sides)


def _inputs(features: Features, lead: int, centres: Floats) -> Floats:
    spread = features.trend.spread[:, lead]
    departure = soften(np.abs(centres - features.trend.centre[:, lead]) / spread, 2)
    smallness = [2 * np.exp(-np.maximum(features.now + centres, 0) / root) for root in (1, 3)]
    columns = [features.noisiness, features.conditions, np.log(spread / 0.3), departure, *smallness]
    return np.asarray(np.nan_to_num(np.column_stack([np.ones_like(spread), *columns])))


def _factor(inputs: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(inputs @ coefficients, -2, 1.5)))


def _lean(inputs: Floats, skew: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(inputs @ skew, -0.5, 0.5)))


def _shape(errors: Floats, weights: Floats) -> Floats:
    if not weights.any():
        return np.asarray(STANDARD_QUANTILES)
    seen = np.quantile(errors, QUANTILE_LEVELS, weights=weights, method="inverted_cdf")
    trust = weights.sum() / (weights.sum() + _SHAPE_EVIDENCE)
    return np.asarray(trust * (seen - seen[MEDIAN]) + (1 - trust) * STANDARD_QUANTILES)


@dataclass(frozen=True)
class TrainingSet:
    """Past windows, and the newest ones to forecast.

    `residuals` is [past window, lead]: the change that followed, less the trend's. Where it is not known yet it is 0,
    as is its weight.
    """

    history: History
    covariates: Sequence[History]
    past: Features
    residuals: Floats
    weights: Floats
    newest: Features
    seed: int
    signals: int = 1

    @property
    def rows(self) -> int:
        return self.signals * len(self.history.logs)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Several signals of one panel as one, in which each has rows of its own. `history` is the first one's."""
        if len(parts) == 1:
            return parts[0]

        def stacked(features: Sequence[Features]) -> Features:
            moved = [
                Windows(one.windows.rows + at * parts[0].rows, one.windows.anchors) for at, one in enumerate(features)
            ]
            return joined(*(replace(one, windows=to) for one, to in zip(features, moved, strict=True)))

        return replace(
            parts[0],
            past=stacked([part.past for part in parts]),
            residuals=np.concatenate([part.residuals for part in parts]),
            weights=np.concatenate([part.weights for part in parts]),
            newest=stacked([part.newest for part in parts]),
            signals=len(parts),
        )

    @classmethod
    def draw(
        cls, history: History, covariates: Sequence[History], newest: Features, sampling: tuple[int, float], seed: int
    ) -> Self | None:
        """`sampling` is the most windows to draw and their half-life in weeks. None if there is no past window."""
        drawn, weights = examples.weigh_windows(history, *sampling, np.random.default_rng(seed))
        if not len(weights):
            return None
        past = features_of(history, covariates, drawn, newest.leads)
        residuals = examples.changes_after(history, drawn, newest.leads) - past.trend.centre
        by_lead = weights[:, None] * np.isfinite(residuals)
        return cls(history, covariates, past, np.nan_to_num(residuals), by_lead, newest, seed)

    def from_prior(self) -> Self:
        """With the prior in the damped trend's place."""
        past = prior.from_prior(self.history, self.past)
        residuals = (self.residuals + self.past.trend.centre - past.trend.centre) * (self.weights > 0)
        return replace(self, past=past, residuals=residuals, newest=prior.from_prior(self.history, self.newest))

    def spread(self, lead: int, corrections: Floats) -> Spread:
        """What the errors would have been at a lead, had the past windows' trends been corrected by these amounts."""
        centres, errors = self.past.trend.centre[:, lead] + corrections, self.residuals[:, lead] - corrections
        return Spread.learn(self.past, lead, centres, errors, self.weights[:, lead], self.rows)


class WindowForecaster(Forecaster):
    """A subclass gives only the centres. With nothing to learn from, the forecast is what it starts from."""

    capabilities: ClassVar[Capabilities] = Capabilities(estimates_ended=True)
    widening: ClassVar[float] = 1.0
    """By how much the errors on new weeks exceed those on the weeks learned from."""
    starts_from_prior: ClassVar[tuple[Period, ...]] = ()
    """The periods for which it corrects the pretrained prior, and not the damped trend."""
    shares_learning: ClassVar[bool] = True
    """It reads only the windows' features, so it can learn from several signals' at once."""

    windows: int = Field(4000, ge=100, le=1_000_000)
    """The most past windows to learn from, for each signal or for the many of a long table together."""
    half_life_weeks: Annotated[float, Between(8, 104, log=True)] = Field(26, ge=1)
    """How quickly the preference for recent windows fades."""

    def corrections(self, training: TrainingSet) -> tuple[Floats, Floats]:
        """What to add to the trend's centre, [window, lead], for the past windows and for the newest."""
        return np.zeros_like(training.past.trend.centre), np.zeros_like(training.newest.trend.centre)

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        names = self.signals(panel)
        groups = examples.learning_groups(panel, names) if self.shares_learning else [[name] for name in names]
        return {name: made for group in groups for name, made in self._forecast(panel, group, context).items()}

    def _forecast(self, panel: Panel, names: Sequence[str], context: Context) -> dict[str, Quantiles]:
        histories, leads = histories_of(panel), examples.leads_for(panel, context.targets)
        declined = {name: examples.reasons_to_decline(histories[name], FEWEST_WEEKS) for name in names}
        windows = {name: forecast_windows(histories[name], declined[name]) for name in names}
        made: dict[str, Quantiles] = {}
        changes: dict[str, Floats] = {}
        trainings: dict[str, TrainingSet] = {}
        left_out: dict[str, list[str]] = {}
        for name in names:
            if not len(windows[name].rows):
                made[name] = no_quantiles(histories[name], context.targets, declined[name])
                continue
            newest, training = self._prepare(panel, name, windows[name], math.ceil(self.windows / len(names)), context)
            newest = training.newest if training else newest
            is_explained = self.capabilities.uses_covariates and self.shares_learning
            others = without_each(newest, covariates_of(panel, name), panel) if is_explained else {}
            # Forecast as further windows, so that nothing is learned twice.
            newest, left_out[name] = joined(newest, *others.values()) if others else newest, list(others)
            if training:
                trainings[name] = replace(training, newest=newest)
            else:
                changes[name] = newest.start
        if trainings:
            ends = np.cumsum([len(training.newest.windows.rows) for training in trainings.values()])
            learned = self.changes(TrainingSet.joined(list(trainings.values())))
            changes |= zip(trainings, np.split(learned, ends[:-1]), strict=True)
        for name, own in changes.items():
            whole, *partial = (
                to_quantiles(histories[name], windows[name], part, leads, context.targets, declined[name])
                for part in np.split(own, 1 + len(left_out[name]))
            )
            made[name] = replace(whole, without=dict(zip(left_out[name], partial, strict=True)))
        return made

    def _prepare(
        self, panel: Panel, name: str, windows: Windows, most_windows: int, context: Context
    ) -> tuple[Features, TrainingSet | None]:
        histories = histories_of(panel)
        others = covariates_of(panel, name) if self.capabilities.uses_covariates else []
        covariates, leads = [histories[other] for other in others], examples.leads_for(panel, context.targets)
        sampling, seed = (most_windows, self.half_life_weeks), context.seed_for("windows", name, panel.origin)

        def prepare() -> tuple[Features, TrainingSet | None]:
            newest = features_of(histories[name], covariates, windows, leads)
            return newest, TrainingSet.draw(histories[name], covariates, newest, sampling, seed)

        settings = others, leads.tolist(), sampling, seed
        newest, training = cached(panel, f"windows of {name}", prepare, settings)
        if panel.period not in self.starts_from_prior:
            return newest, training
        if training is None:
            return prior.from_prior(histories[name], newest), None
        return newest, cached(panel, f"prior of {name}", training.from_prior, settings)

    def changes(self, training: TrainingSet) -> Floats:
        """[newest window, lead, level]."""
        past, newest = self.corrections(training)
        centres = training.newest.trend.centre + newest
        leads = range(centres.shape[1])
        changes = np.stack(
            [training.spread(i, past[:, i]).quantiles(training.newest, centres[:, i]) for i in leads], axis=1
        )
        offsets = self.widening * (changes - centres[..., None])
        if training.newest.prior is not None:
            evidence = training.weights.sum(axis=0)[:, None]
            trust = _LEARNED_SHARE * evidence / (evidence + _PRIOR_EVIDENCE)
            offsets = trust * offsets + (1 - trust) * (training.newest.prior - training.newest.trend.centre[..., None])
        return np.asarray(centres[..., None] + offsets)
