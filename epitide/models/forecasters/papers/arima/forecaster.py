"""The `arima` forecaster, which spends a fit's budget on order searches and maximum-likelihood estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from epitide.models.contract import Context, FittedModel, Forecaster, Mapper, Paths, Prediction
from epitide.models.forecasters.papers.arima import published
from epitide.models.forecasters.papers.arima.process import Order, Process, fit_changes, process_to_apply
from epitide.models.forecasters.papers.arima.series import DESIGNS, Design, Series, recent_series, simulate
from epitide.models.history import periods_ahead
from epitide.panel import Floats, Panel

MOST_ITERATIONS = 30

# Among a dozen orders, one often wins by chance, so it must beat the fixed order by this much.
AIC_MARGIN = 6.0

Key = tuple[str, str]
"""Signal and region."""


@dataclass(frozen=True)
class Estimate:
    process: Process
    aic: float


def estimate(job: tuple[Floats, Order, Process]) -> Estimate:
    """Fit an order to stabilised values, which may have gaps, starting near a process."""
    values, order, start = job
    # Differencing here, not in the state space, makes the state half as large and the fit several times faster.
    changes = order.difference(values)
    if np.count_nonzero(np.nan_to_num(changes)) <= 2 * len(start.parameters):
        raise ValueError("too few changes between consecutive values")
    scaled, first = changes / np.sqrt(np.nanmean(changes**2)), np.array(start.with_order(order).parameters)
    model = fit_changes(scaled, order, first, maxiter=MOST_ITERATIONS, with_intercept=False, concentrate_scale=True)
    return Estimate(Process(order, tuple(model.params().tolist())), float(model.aic()))


@dataclass(frozen=True)
class Entry:
    """What is stored for one series. Dates are ISO origins, and empty for never, which sorts first."""

    process: Process | None = None
    estimated: str = ""
    searched: str = ""

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(Process.from_json(stored) if "order" in stored else None, stored["estimated"], stored["searched"])

    def to_json(self) -> dict[str, Any]:
        process = self.process.to_json() if self.process else {}
        return {**process, "estimated": self.estimated, "searched": self.searched}


def entries_of(model: FittedModel) -> dict[Key, Entry]:
    return {
        (signal, region): Entry.from_json(stored)
        for signal, regions in model.values.get("series", {}).items()
        for region, stored in regions.items()
    }


def model_of(entries: Mapping[Key, Entry]) -> FittedModel:
    series: dict[str, dict[str, Any]] = {}
    for signal, region in sorted(entries):
        series.setdefault(signal, {})[region] = entries[signal, region].to_json()
    return FittedModel({"series": series})


def typical_process(entries: Mapping[Key, Entry], signal: str, design: Design) -> Process:
    """The fixed order with the median of a signal's estimates, in which the starting values count as one more."""
    processes = [design.start, *(entry.process for key, entry in entries.items() if key[0] == signal)]
    parameters = [process.parameters for process in processes if process and process.order == design.start.order]
    return Process(design.start.order, tuple(np.median(parameters, axis=0).tolist()))


def plan(
    series: Mapping[Key, Series], entries: Mapping[Key, Entry], design: Design, seconds: float, search_seconds: float
) -> dict[Key, tuple[Order, ...]]:
    """The orders to estimate for each series, within `seconds`: searches first, then the stored order of the rest.

    Series that have waited longest go first, and among those the largest.
    """
    largest_first = sorted(series, key=lambda key: (-np.nansum(series[key].values), key))
    orders: dict[Key, tuple[Order, ...]] = {}
    spent = 0.0
    for key in sorted(largest_first, key=lambda key: entries[key].searched):
        cost = len(design.candidates) * design.cost(len(series[key].values))
        if spent + cost > search_seconds:
            break
        orders[key], spent = design.candidates, spent + cost
    for key in sorted((key for key in largest_first if key not in orders), key=lambda key: entries[key].estimated):
        spent += design.cost(len(series[key].values))
        if spent > seconds:
            break
        orders[key] = ((entries[key].process or design.start).order,)
    return orders


def train(
    series: Mapping[Key, Series],
    entries: Mapping[Key, Entry],
    orders: Mapping[Key, Sequence[Order]],
    design: Design,
    origin: str,
    mapper: Mapper,
) -> dict[Key, Entry]:
    """New entries for the planned series. One whose estimates all fail keeps its process, and waits its next turn."""
    jobs = [(series[key].stabilised(), order, design.start) for key in orders for order in orders[key]]
    outcomes = iter(mapper(estimate, jobs))
    trained = {}
    for key, tried in orders.items():
        estimates = [outcome for _, outcome in zip(tried, outcomes, strict=False) if isinstance(outcome, Estimate)]
        entry = replace(entries[key], estimated=origin, searched=origin if len(tried) > 1 else entries[key].searched)
        trained[key] = replace(entry, process=_best(estimates, design.start.order)) if estimates else entry
    return trained


def _best(estimates: Sequence[Estimate], fixed: Order) -> Process:
    return min(estimates, key=lambda found: found.aic - AIC_MARGIN * (found.process.order == fixed)).process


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
        orders = plan(series, entries, design, self.budget_seconds, search_share * self.budget_seconds)
        trained = train(series, entries, orders, design, panel.origin.isoformat(), context.map)
        return model_of(entries | trained)

    def _paths(self, entries: Mapping[Key, Entry], signal: str, panel: Panel, context: Context) -> Paths:
        design = DESIGNS[panel.period]
        typical = typical_process(entries, signal, design)
        usable, declined = recent_series(panel, signal)
        ahead = periods_ahead(panel, panel.signals[signal], context.targets)
        values = np.full((len(panel.regions), self.samples, ahead.shape[1]), np.nan, dtype=np.float32)
        for row, region in enumerate(panel.regions):
            if series := usable.get(region):
                process = process_to_apply(entries.get((signal, region), Entry()).process, typical)
                seed = context.seed_for(self.name, panel.origin, signal, region)
                values[row] = simulate(series, process, design, ahead[row], self.samples, seed)
        return Paths(values, declined)
