"""Spends a fit's budget on order searches and maximum-likelihood estimates, each of which is a job for a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from epitide.models.contract import FittedModel, Mapper
from epitide.models.forecasters.papers.arima.process import SEASON, Order, Process
from epitide.models.forecasters.papers.arima.series import Design, Series
from epitide.models.limits import check_deadline
from epitide.panel import Floats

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


def fit_changes(changes: Floats, order: Order, start: Floats, **options: object) -> Any:
    """pmdarima's fitted model of a series that is already differenced."""
    import pmdarima

    model = pmdarima.ARIMA(
        order=(order.p, 0, order.q),
        seasonal_order=(order.P, 0, order.Q, SEASON if order.P or order.Q else 0),
        start_params=start,
        suppress_warnings=True,
        **options,
    ).fit(changes, cov_type="none", callback=lambda _: check_deadline())
    if not np.isfinite([*model.params(), model.aic()]).all():
        raise ValueError("the likelihood is not finite")
    return model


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
