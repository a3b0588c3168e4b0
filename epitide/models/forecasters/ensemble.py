"""The headline forecast: a weighted mean of the members' quantiles, level by level."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from epitide.errors import suggest
from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Prediction, Quantiles
from epitide.models.registry import available
from epitide.panel import Floats, Panel
from epitide.vocabulary import BASELINE, ENSEMBLE, QUANTILE_LEVELS, Kind


class Ensemble(Forecaster):
    """Weights are shared out among the members present for each target. Where none is, the baseline stands in."""

    name: ClassVar[str] = ENSEMBLE
    capabilities: ClassVar[Capabilities] = Capabilities(combines=True)

    weights: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Relative weights by member. One that is not named has a weight of 1."""

    @field_validator("weights")
    @classmethod
    def _known_members(cls, weights: dict[str, float]) -> dict[str, float]:
        members = [name for name in available() if name not in (BASELINE, ENSEMBLE)]
        if unknown := [name for name in weights if name not in members]:
            raise ValueError(f"'{unknown[0]}' cannot be a member. {suggest(unknown[0], members)}")
        return weights

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {signal: _forecast(signal, self.weights, panel, context) for signal in self.signals(panel)}


def _forecast(signal: str, weights: Mapping[str, float], panel: Panel, context: Context) -> Quantiles:
    members, targets = context.members.get(signal, {}), context.targets
    values = {name: np.concatenate([member.days, member.weeks], axis=1) for name, member in members.items()}
    shape = (len(panel.regions), len(targets.days) + len(targets.weeks), len(QUANTILE_LEVELS))
    combined = _combine(values, weights, panel.signals[signal].kind, shape)
    days, weeks = np.split(combined, [len(targets.days)], axis=1)
    empty = np.flatnonzero(np.isnan(combined).all(axis=(1, 2)))
    return Quantiles(days, weeks, {panel.regions[row]: "needs a member's forecast, has none" for row in empty})


def _combine(members: Mapping[str, Floats], weights: Mapping[str, float], kind: Kind, shape: tuple[int, ...]) -> Floats:
    """Counts and levels are averaged as log(1 + x), so that one runaway member cannot dominate.

    Rates are averaged as they are, because adding 1 would make the result depend on their unit.
    """
    total, total_weight = np.zeros(shape), np.zeros(shape)
    for name in sorted(members.keys() - {BASELINE}):
        values = members[name] if kind == "rate" else np.log1p(members[name])
        weight = weights.get(name, 1.0) * np.isfinite(values)
        total += weight * np.nan_to_num(values)
        total_weight += weight
    mean = total / np.where(total_weight > 0, total_weight, np.nan)
    return np.where(total_weight > 0, mean if kind == "rate" else np.expm1(mean), members.get(BASELINE, np.nan))
