"""The `pooled` forecaster."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel, Quantiles, Targets
from epitide.models.forecasters.pooled.network import Inputs, Networks, run, train
from epitide.models.forecasters.windows import examples, prior
from epitide.models.forecasters.windows.features import Features, covariates_of, features_of, joined, only_informing
from epitide.models.forecasters.windows.history import History, Windows, common_of, histories_of
from epitide.models.forecasters.windows.newest import WindowPredictor
from epitide.models.forecasters.windows.quantiles import no_quantiles
from epitide.models.partitioned import PartitionedForecaster, Predictor
from epitide.models.tunable import Between
from epitide.panel import Floats, Panel
from epitide.vocabulary import MEDIAN

FEWEST_EVIDENCE_WEEKS = 4
EVEN_TRUST_WEEKS = 15
EVEN_TRUST_WEEKS_OVER_PRIOR = 300
STEPS_PER_EVIDENCE_WEEK = 4
FIT_RATE = 6e-3
UPDATE_RATE = 2e-3
UPDATE_SHARE = 0.15
WINDOWS_PER_STEP = 20
WIDENING = 1.1
FROM_PRIOR = ("week",)


class Pooled(PartitionedForecaster):
    """Learns from every region's past how a series departs from the prior, or if daily from its damped trend.

    The less there is to learn from, the closer the forecast stays to that start.
    """

    name: ClassVar[str] = "pooled"
    capabilities: ClassVar[Capabilities] = Capabilities(uses_covariates=True, ignores_events=True, estimates_ended=True)

    networks: int = Field(8, ge=1, le=64)
    """Networks whose forecasts are combined."""
    width: Annotated[int, Between(16, 128, log=True)] = Field(48, ge=1, le=1024)
    """Units in each of the two hidden layers."""
    steps: Annotated[int, Between(50, 800, log=True)] = Field(400, ge=1, le=100_000)
    """The most training steps in a full fit of one signal. Little data gets fewer."""
    half_life_weeks: Annotated[float, Between(4, 104, log=True)] = Field(13, ge=1)
    """How quickly the preference for recent windows fades."""

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        return self.update(FittedModel(), panel, context)

    def update(self, model: FittedModel, panel: Panel, context: Context) -> FittedModel:
        """Train a little further, or from scratch for a signal whose covariates or leads have changed."""
        values: dict[str, Any] = {}
        arrays: dict[str, Floats] = {}
        evidence = {name: examples.evidence_weeks(histories_of(panel)[name]) for name in self.signals(panel)}
        learnable = [name for name, weeks in evidence.items() if weeks >= FEWEST_EVIDENCE_WEEKS]
        for slot, group in enumerate(examples.learning_groups(panel, learnable)):
            layout = {
                "covariates": covariates_of(panel, group[0]),
                "leads": examples.leads_for(panel, context.targets).tolist(),
                "from_prior": panel.period in FROM_PRIOR,
            }
            before = model.values.get(group[0])
            start = _weights(model, group[0]) if before and before["layout"] == layout else None
            fitted = {name: {"layout": layout, "evidence_weeks": evidence[name], "slot": slot} for name in group}
            values |= fitted
            weights = self._train(panel, fitted, start, context)
            arrays |= {f"signal{slot}_{key}": array for key, array in weights.items()}
        return FittedModel(values, arrays)

    def predictors(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Predictor]:
        return {name: _predictor(model, panel, name, context.targets) for name in self.signals(panel)}

    def _train(
        self, panel: Panel, fitted: dict[str, Any], start: dict[str, Floats] | None, context: Context
    ) -> dict[str, Floats]:
        """One set of networks for the signals in `fitted`, which share a layout."""
        histories, first = histories_of(panel), next(iter(fitted))
        layout, evidence = fitted[first]["layout"], sum(one["evidence_weeks"] for one in fitted.values())
        covariates, leads = [histories[other] for other in layout["covariates"]], np.array(layout["leads"])
        random = np.random.default_rng(context.seed_for(self.name, first, panel.origin))
        steps = min(self.steps, STEPS_PER_EVIDENCE_WEEK * evidence) * (UPDATE_SHARE if start else 1)
        steps = int(np.ceil(steps))
        each = math.ceil(WINDOWS_PER_STEP * min(steps + 100, 1000) / len(fitted))
        windows = {name: examples.draw_windows(histories[name], each, self.half_life_weeks, random) for name in fitted}
        past = joined(*(_features(histories[name], covariates, windows[name], layout) for name in fitted))
        inputs = Inputs.of(past)
        if start:
            networks = Networks(start)
        else:
            seen = np.asarray(~np.isnan(inputs.values).all(axis=0))
            networks = Networks.untrained(self.networks, seen, self.width, len(leads), random)
        changes = np.concatenate([examples.changes_after(histories[name], windows[name], leads) for name in fitted])
        rate = UPDATE_RATE if start else FIT_RATE
        return dict(train(networks, inputs, past.trend, changes, steps, rate, random).weights)


def _features(history: History, covariates: Sequence[History], windows: Windows, layout: dict[str, Any]) -> Features:
    features = features_of(history, covariates, windows, np.array(layout["leads"]))
    return prior.from_prior(history, features) if layout["from_prior"] else features


def _weights(model: FittedModel, name: str) -> dict[str, Floats]:
    """A signal's arrays. They are keyed by a number, as a signal's name may not suit a file."""
    prefix = f"signal{model.values[name]['slot']}_"
    return {key.removeprefix(prefix): array for key, array in model.arrays.items() if key.startswith(prefix)}


def _predictor(model: FittedModel, panel: Panel, name: str, targets: Targets) -> Predictor:
    if name not in model.values:
        return partial(_decline, name, targets)
    evidence, layout = model.values[name]["evidence_weeks"], model.values[name]["layout"]
    return WindowPredictor(
        signal=name,
        covariates=layout["covariates"],
        explained=only_informing(panel),
        common=common_of(panel),
        leads=np.array(layout["leads"]),
        targets=targets,
        fewest_weeks=examples.FEWEST_WEEKS,
        # The first release's networks all correct the damped trend, and their layouts do not say so.
        from_prior=layout.get("from_prior", False),
        changes=partial(_changes, Networks(_weights(model, name)), _trust(evidence, layout)),
    )


def _decline(name: str, targets: Targets, panel: Panel) -> Quantiles:
    history = History(panel, name)
    reason = f"needs {FEWEST_EVIDENCE_WEEKS} weeks of past changes to learn from, in series that are not all zero"
    declined = {panel.regions[row]: reason for row in np.flatnonzero(history.signal.forecast)}
    return no_quantiles(history, targets, declined | examples.reasons_to_decline(history))


def _changes(networks: Networks, trust: float, features: Features, *_: object) -> Floats:
    learned = _combine(run(networks, Inputs.of(features), features.trend))
    return trust * learned + (1 - trust) * features.start


def _trust(evidence_weeks: float, layout: dict[str, Any]) -> float:
    """The prior is much harder to improve on than the damped trend, and one series is soon learned by heart."""
    if layout.get("from_prior"):
        return evidence_weeks**2 / (evidence_weeks**2 + EVEN_TRUST_WEEKS_OVER_PRIOR**2)
    return evidence_weeks / (evidence_weeks + EVEN_TRUST_WEEKS)


def _combine(quantiles: Floats) -> Floats:
    """Average the networks' quantiles, and widen them: errors on new weeks exceed those on the weeks trained on."""
    mean = quantiles.mean(axis=0, dtype=float)
    median = mean[..., [MEDIAN]]
    return np.asarray(median + WIDENING * (mean - median))
