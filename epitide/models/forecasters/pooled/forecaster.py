"""The `pooled` forecaster."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Prediction, Quantiles
from epitide.models.forecasters.pooled.network import Inputs, Networks, run, train
from epitide.models.forecasters.windows import examples, prior
from epitide.models.forecasters.windows.features import Features, covariates_of, features_of, joined, without_each
from epitide.models.forecasters.windows.history import History, Windows, histories_of
from epitide.models.forecasters.windows.quantiles import forecast_windows, no_quantiles, to_quantiles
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


class Pooled(Forecaster):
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

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {name: _predict(model, panel, name, context) for name in self.signals(panel)}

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
    """The first release's networks all correct the damped trend, and their layouts do not say so."""
    features = features_of(history, covariates, windows, np.array(layout["leads"]))
    return prior.from_prior(history, features) if layout.get("from_prior") else features


def _weights(model: FittedModel, name: str) -> dict[str, Floats]:
    """A signal's arrays. They are keyed by a number, as a signal's name may not suit a file."""
    prefix = f"signal{model.values[name]['slot']}_"
    return {key.removeprefix(prefix): array for key, array in model.arrays.items() if key.startswith(prefix)}


def _predict(model: FittedModel, panel: Panel, name: str, context: Context) -> Quantiles:
    histories = histories_of(panel)
    history = histories[name]
    declined = examples.reasons_to_decline(history)
    if name not in model.values:
        reason = f"needs {FEWEST_EVIDENCE_WEEKS} weeks of past changes to learn from, in series that are not all zero"
        wanted = np.flatnonzero(panel.signals[name].forecast)
        declined = {panel.regions[row]: reason for row in wanted} | declined
    windows = forecast_windows(history, declined)
    if not len(windows.rows):
        return no_quantiles(history, context.targets, declined)

    fitted = model.values[name]
    leads = np.array(fitted["layout"]["leads"])
    covariates = [histories.get(other) or history.blank() for other in fitted["layout"]["covariates"]]
    now = _features(history, covariates, windows, fitted["layout"])
    networks, trust = Networks(_weights(model, name)), _trust(fitted["evidence_weeks"], fitted["layout"])

    def forecast(features: Features) -> Quantiles:
        learned = _combine(run(networks, Inputs.of(features), features.trend))
        changes = trust * learned + (1 - trust) * features.start
        return to_quantiles(history, windows, changes, leads, context.targets, declined)

    others = without_each(now, fitted["layout"]["covariates"], panel)
    return replace(forecast(now), without={other: forecast(features) for other, features in others.items()})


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
