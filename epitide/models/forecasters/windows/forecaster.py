"""The frame of a forecaster that corrects the prior or the damped trend, and learns afresh at every origin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Final, Self

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel
from epitide.models.execution.workers import on_threads
from epitide.models.forecasters.windows import examples, prior
from epitide.models.forecasters.windows.features import Features, covariates_of, features_of, joined, only_informing
from epitide.models.forecasters.windows.history import History, Windows, cached, common_of, histories_of
from epitide.models.forecasters.windows.newest import FromWindows, WindowPredictor
from epitide.models.forecasters.windows.spread import Spread
from epitide.models.partitioned import PartitionedForecaster, Predictor
from epitide.models.tunable import Between
from epitide.panel import Floats, Ints, Panel
from epitide.vocabulary import Period

# Intervals are a blend of the prior's and the learned ones. Those get at most this share, and half at this evidence.
_LEARNED_SHARE = 0.5
_PRIOR_EVIDENCE = 100

FEWEST_WEEKS: Final = 2


@dataclass(frozen=True)
class TrainingSet:
    """Past windows, and what followed them.

    `residuals` is [past window, lead]: the change that followed, less the trend's. Where it is not known yet it is 0,
    as is its weight.
    """

    history: History
    covariates: Sequence[History]
    past: Features
    residuals: Floats
    weights: Floats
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
            signals=len(parts),
        )

    @classmethod
    def draw(
        cls, history: History, covariates: Sequence[History], leads: Ints, sampling: tuple[int, float], seed: int
    ) -> Self | None:
        """`sampling` is the most windows to draw and their half-life in weeks. None if there is no past window."""
        drawn, weights = examples.weigh_windows(history, *sampling, np.random.default_rng(seed))
        if not len(weights):
            return None
        past = features_of(history, covariates, drawn, leads)
        residuals = examples.changes_after(history, drawn, leads) - past.trend.centre
        by_lead = weights[:, None] * np.isfinite(residuals)
        return cls(history, covariates, past, np.nan_to_num(residuals), by_lead, seed)

    def from_prior(self) -> Self:
        """With the prior in the damped trend's place."""
        past = prior.from_prior(self.history, self.past)
        residuals = (self.residuals + self.past.trend.centre - past.trend.centre) * (self.weights > 0)
        return replace(self, past=past, residuals=residuals)

    def spread(self, lead: int, corrections: Floats) -> tuple[Spread, Floats]:
        """What the errors would have been at a lead, had the past windows' trends been corrected by these amounts."""
        centres, errors = self.past.trend.centre[:, lead] + corrections, self.residuals[:, lead] - corrections
        return Spread.learn(self.past, lead, centres, errors, self.weights[:, lead], self.rows)


@dataclass(frozen=True)
class Corrected:
    """The quantiles of the change, by what was learned for one signal. `learned_share` is [lead, 1].

    `by_region` is [region, lead]. A region has the row that `row_of` gives, or else the last, whose factors are 1.
    """

    correct: FromWindows
    spreads: Sequence[Spread]
    row_of: Mapping[str, int]
    by_region: Floats
    widening: float
    learned_share: Floats

    def __call__(self, features: Features, history: History, covariates: Sequence[History]) -> Floats:
        centres = features.trend.centre + self.correct(features, history, covariates)
        factors = self.by_region[[self.row_of.get(history.panel.regions[row], -1) for row in features.windows.rows]]
        by_lead = [one.quantiles(features, centres[:, one.lead], factors[:, one.lead]) for one in self.spreads]
        offsets = self.widening * (np.stack(by_lead, axis=1) - centres[..., None])
        if features.prior is not None:
            of_prior = features.prior - features.trend.centre[..., None]
            offsets = self.learned_share * offsets + (1 - self.learned_share) * of_prior
        return np.asarray(centres[..., None] + offsets)


def uncorrected(features: Features, *_: object) -> Floats:
    return np.zeros_like(features.trend.centre)


def unlearned(features: Features, *_: object) -> Floats:
    return features.start


class WindowForecaster(PartitionedForecaster):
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

    def corrections(self, training: TrainingSet) -> tuple[Floats, FromWindows]:
        """What to add to the trend's centre, [window, lead]: for the past windows, and as a function of new ones."""
        return uncorrected(training.past), uncorrected

    def can_partition(self, panel: Panel) -> bool:
        return panel.period != "month" and super().can_partition(panel)

    def predictors(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Predictor]:
        names, common = self.signals(panel), common_of(panel)
        groups = examples.learning_groups(panel, names) if self.shares_learning else [[name] for name in names]
        works = (partial(self._learn_together, group, panel, context) for group in groups)
        learned = on_threads(works, min(context.threads, len(groups)))
        changes = {name: change for of_group in learned for name, change in of_group.items()}
        return {
            name: WindowPredictor(
                signal=name,
                covariates=self._covariates(panel, name),
                explained=only_informing(panel) if self.shares_learning else (),
                common=common,
                leads=examples.leads_for(panel, context.targets),
                targets=context.targets,
                fewest_weeks=FEWEST_WEEKS,
                from_prior=panel.period in self.starts_from_prior,
                changes=changes.get(name, unlearned),
            )
            for name in names
        }

    def _learn_together(self, group: Sequence[str], panel: Panel, context: Context) -> dict[str, FromWindows]:
        drawn = {name: self._draw(panel, name, math.ceil(self.windows / len(group)), context) for name in group}
        if not (trainings := {name: training for name, training in drawn.items() if training}):
            return {}
        return dict(zip(trainings, self.learn(TrainingSet.joined(list(trainings.values()))), strict=True))

    def _covariates(self, panel: Panel, name: str) -> list[str]:
        return covariates_of(panel, name) if self.capabilities.uses_covariates else []

    def _draw(self, panel: Panel, name: str, most_windows: int, context: Context) -> TrainingSet | None:
        """None if there is nothing to learn from, or nothing to forecast."""
        histories, others = histories_of(panel), self._covariates(panel, name)
        if len(examples.reasons_to_decline(histories[name], FEWEST_WEEKS)) == panel.signals[name].forecast.sum():
            return None
        covariates, leads = [histories[other] for other in others], examples.leads_for(panel, context.targets)
        sampling, seed = (most_windows, self.half_life_weeks), context.seed_for("windows", name, panel.origin)
        settings = others, leads.tolist(), sampling, seed
        draw = partial(TrainingSet.draw, histories[name], covariates, leads, sampling, seed)
        training = cached(panel, f"windows of {name}", draw, settings)
        if training and panel.period in self.starts_from_prior:
            return cached(panel, f"prior of {name}", training.from_prior, settings)
        return training

    def learn(self, training: TrainingSet) -> list[FromWindows]:
        """For each of its signals, the function that gives [window, lead, level]."""
        past, correct = self.corrections(training)
        spreads, factors = zip(*(training.spread(lead, past[:, lead]) for lead in range(past.shape[1])), strict=True)
        evidence = training.weights.sum(axis=0)[:, None]
        share = _LEARNED_SHARE * evidence / (evidence + _PRIOR_EVIDENCE)
        regions, learned = training.history.panel.regions, list[FromWindows]()
        for by_region in np.split(np.column_stack(factors), training.signals):
            seen = np.flatnonzero((by_region != 1).any(axis=1))
            row_of = {regions[row]: position for position, row in enumerate(seen)}
            own = np.vstack([by_region[seen], np.ones(len(spreads))])
            learned.append(Corrected(correct, spreads, row_of, own, self.widening, share))
        return learned
