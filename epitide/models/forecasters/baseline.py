"""The forecast hubs' flat forecast: the yardstick for every other model, and the fallback when they all fail."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from epitide.models.contract import Capabilities, Context, FittedModel, Quantiles, Targets
from epitide.models.execution.conversion import points_to_targets
from epitide.models.history import days_ahead, recent, spread_by_past_changes
from epitide.models.partitioned import PartitionedForecaster, Predictor
from epitide.panel import Floats, Panel, Signal
from epitide.vocabulary import BASELINE


class Baseline(PartitionedForecaster):
    """The last week or month repeats, give or take the series' own past changes. One observation is enough."""

    name: ClassVar[str] = BASELINE
    capabilities: ClassVar[Capabilities] = Capabilities(periods=("day", "week", "month"), estimates_ended=True)

    def predictors(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Predictor]:
        return {name: partial(_forecast, name, context.targets) for name in self.signals(panel)}


def _forecast(name: str, targets: Targets, panel: Panel) -> Quantiles:
    signal = panel.signals[name]
    days, weeks = points_to_targets(_flat_path(panel, signal, targets), panel, signal, targets)
    empty = np.flatnonzero(np.isnan(signal.values).all(axis=1))
    return replace(
        spread_by_past_changes(days, weeks, panel, signal, targets),
        declined={panel.regions[row]: "needs one observation, has none" for row in empty},
    )


def _flat_path(panel: Panel, signal: Signal, targets: Targets) -> Floats:
    """[region, step]: each weekday's last count for daily counts, and otherwise the last value."""
    if panel.period != "day" or signal.kind != "count":
        return np.repeat(recent(signal.values, 1), len(targets.steps), axis=1)
    position = (days_ahead(panel, signal, targets.steps).astype(int) - 1) % 7
    return np.take_along_axis(_last_week(signal.values), position, axis=1)


def _last_week(values: Floats) -> Floats:
    """[region, 7]. A missing day is taken from the week before, or else is the mean of the other days."""
    before, last = np.split(recent(values, 14), 2, axis=1)
    week = np.where(np.isnan(last), before, last)
    known = np.isfinite(week).sum(axis=1, keepdims=True)
    mean = np.nansum(week, axis=1, keepdims=True) / np.where(known > 0, known, np.nan)
    return np.where(np.isnan(week), mean, week)
