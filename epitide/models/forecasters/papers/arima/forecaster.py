"""The `arima` forecaster."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from epitide.models.contract import Context, FittedModel, Forecaster, Paths, Prediction
from epitide.models.forecasters.papers.arima import published, training
from epitide.models.forecasters.papers.arima.series import DESIGNS, Series, process_to_apply, recent_series, simulate
from epitide.models.forecasters.papers.arima.training import Entry, Key, entries_of, model_of
from epitide.models.history import periods_ahead
from epitide.panel import Panel


class Arima(Forecaster):
    """ARIMA for each series on a fourth-root scale, with a weekly season for daily data.

    A series starts with a fixed order and the parameters typical of its signal. Each full fit estimates parameters,
    and searches orders by AIC, for as many series as its budget allows; the others keep what they had.
    """

    name: ClassVar[str] = "arima"

    preset: Literal["quick", "published"] = "quick"
    """`published` runs auto-ARIMA on every series' untransformed history at each full fit, whatever the budget."""
    budget_seconds: float = Field(6, ge=0)
    """The work of one fit on one calendar, in seconds of one slow core. It is estimated, never timed."""
    search_share: float = Field(0.5, ge=0, le=1)
    """The share of the budget that order searches may take."""
    samples: int = Field(400, ge=20, multiple_of=2)
    """Sample paths for each series."""

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        if self.preset == "published":
            return self.update(FittedModel(), panel, context)
        entries = entries_of(previous) if previous else {}
        return self._train(self._estimable(panel), entries, self.search_share, panel, context)

    def update(self, model: FittedModel, panel: Panel, context: Context) -> FittedModel:
        if self.preset == "published":
            return published.search_new_series(model, self.signals(panel), panel, context)
        entries = entries_of(model)
        new = {key: series for key, series in self._estimable(panel).items() if key not in entries}
        return self._train(new, entries, 0, panel, context) if new else model

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        signals = self.signals(panel)
        if self.preset == "published":
            return {signal: published.sample_paths(model, signal, self.samples, panel, context) for signal in signals}
        entries = entries_of(model)
        return {signal: self._paths(entries, signal, panel, context) for signal in signals}

    def _estimable(self, panel: Panel) -> dict[Key, Series]:
        return {
            (signal, region): series
            for signal in self.signals(panel)
            for region, series in recent_series(panel, signal)[0].items()
            if series.observations >= DESIGNS[panel.period].fewest_to_estimate
        }

    def _train(
        self,
        series: Mapping[Key, Series],
        stored: Mapping[Key, Entry],
        search_share: float,
        panel: Panel,
        context: Context,
    ) -> FittedModel:
        design = DESIGNS[panel.period]
        # Series that the budget leaves out are entered too, or every update would take them for new.
        entries = {**dict.fromkeys(series, Entry()), **stored}
        orders = training.plan(series, entries, design, self.budget_seconds, search_share * self.budget_seconds)
        trained = training.train(series, entries, orders, design, panel.origin.isoformat(), context.map)
        return model_of(entries | trained)

    def _paths(self, entries: Mapping[Key, Entry], signal: str, panel: Panel, context: Context) -> Paths:
        design = DESIGNS[panel.period]
        typical = training.typical_process(entries, signal, design)
        usable, declined = recent_series(panel, signal)
        ahead = periods_ahead(panel, panel.signals[signal], context.targets)
        values = np.full((len(panel.regions), self.samples, ahead.shape[1]), np.nan, dtype=np.float32)
        for row, region in enumerate(panel.regions):
            if series := usable.get(region):
                process = process_to_apply(entries.get((signal, region), Entry()).process, typical)
                seed = context.seed_for(self.name, panel.origin, signal, region)
                values[row] = simulate(series, process, design, ahead[row], self.samples, seed)
        return Paths(values, declined)
