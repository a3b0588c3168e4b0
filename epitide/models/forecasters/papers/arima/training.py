"""Spends a fit's budget on order searches and parameter estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from epitide.models.contract import FittedModel, Mapper
from epitide.models.forecasters.papers.arima.estimation import Estimate, estimate
from epitide.models.forecasters.papers.arima.process import Order, Process
from epitide.models.forecasters.papers.arima.series import Design, Series

# Among a dozen orders, one often wins by chance, so it must beat the fixed order by this much.
AIC_MARGIN = 6.0

Key = tuple[str, str]
"""Signal and region."""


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
