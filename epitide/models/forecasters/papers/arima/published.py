"""The `published` preset: auto-ARIMA on each series' whole history, untransformed, undamped and with no budget.

The diagnostics decide the differences and the season, and a stepwise search by AIC the rest.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final, Self

import numpy as np
from scipy.signal import lfilter

from epitide.models.contract import Context, Failure, FittedModel, Paths
from epitide.models.evaluation.diagnostics import diagnose, without_gaps
from epitide.models.forecasters.papers.arima.process import SEASON, Order, Process, fit_changes
from epitide.models.forecasters.papers.arima.series import DESIGNS, mirrored, recent_series
from epitide.models.history import periods_ahead
from epitide.models.limits import check_deadline
from epitide.panel import Floats, Panel

# Candidates get pmdarima's 50 iterations. The winner goes on from there.
FINAL_ITERATIONS: Final = 200
FLAT_GRADIENT: Final = 1e-3


@dataclass(frozen=True)
class Bounds:
    """The most for p and q, for P and Q, and for the number of orders tried. The defaults are pmdarima's."""

    lags: int = 5
    seasonal_lags: int = 2
    candidates: int = 100


@dataclass(frozen=True)
class Selected:
    """`constant` is the mean of the differenced series, or 0 without one. `aic` is in the series' own units."""

    process: Process
    constant: float
    aic: float
    converged: bool

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(Process.from_json(stored), stored["constant"], stored["aic"], stored["converged"])

    def to_json(self) -> dict[str, Any]:
        return {**self.process.to_json(), "constant": self.constant, "aic": self.aic, "converged": self.converged}

    def errors(self, values: Floats) -> Floats:
        """The one-step errors, which end with the last value's."""
        return self.process.innovations(values - self._trend(len(values)))[1]

    def extend(self, values: Floats, shocks: Floats) -> Floats:
        """[sample, step]: the series continued once for each row of `shocks`. Zeros give the point forecast."""
        past, future = np.split(self._trend(len(values) + shocks.shape[1]), [len(values)])
        return np.asarray(self.process.extend(*self.process.innovations(values - past), shocks) + future)

    def _trend(self, length: int) -> Floats:
        """The path whose differences equal the constant."""
        return np.asarray(lfilter([1.0], self.process.order.differencing, np.full(length, self.constant)))


def select(values: Floats, daily: bool, bounds: Bounds) -> Selected:
    """Choose and fit an order. Only daily data can have a season, of a week."""
    from pmdarima.arima import StepwiseContext, auto_arima

    found = diagnose(values, SEASON if daily else None)
    differencing = Order(0, found.differences, 0, 0, found.seasonal_differences, 0)
    changes, _ = _scaled_changes(values, differencing)
    start = min(2, bounds.lags)
    with warnings.catch_warnings(), StepwiseContext(max_steps=bounds.candidates):
        warnings.simplefilter("ignore")  # It warns on reaching the bound that it was given.
        best = auto_arima(
            changes,
            d=0,
            D=0,
            m=SEASON if found.seasonal else 1,
            seasonal=found.seasonal,
            start_p=start,
            start_q=start,
            max_p=bounds.lags,
            max_q=bounds.lags,
            max_P=bounds.seasonal_lags,
            max_Q=bounds.seasonal_lags,
            with_intercept=differencing == Order(0, 0, 0),
            information_criterion="aic",
            error_action="ignore",
            cov_type="none",
            callback=lambda _: check_deadline(),
        )
    (p, _, q), (seasonal_p, _, seasonal_q, _) = best.order, best.seasonal_order
    order = differencing._replace(p=int(p), q=int(q), P=int(seasonal_p), Q=int(seasonal_q))
    return _estimate(values, order, bool(best.with_intercept), best.params())


def refit(values: Floats, selected: Selected) -> Selected:
    """Estimate the same order on other values."""
    process, has_constant = selected.process, selected.constant != 0
    changes, _ = _scaled_changes(values, process.order)
    intercept = [changes.mean() * process.constant_factor] if has_constant else []
    return _estimate(values, process.order, has_constant, np.array([*intercept, *process.parameters, 1.0]))


def _estimate(values: Floats, order: Order, has_constant: bool, start: Floats) -> Selected:
    """`start` is in pmdarima's order: any intercept, the lags' parameters, and the variance."""
    changes, scale = _scaled_changes(values, order)
    model = fit_changes(changes, order, start, maxiter=FINAL_ITERATIONS, with_intercept=has_constant)
    parameters, aic = model.params(), float(model.aic() + 2 * len(changes) * np.log(scale))
    process = Process(order, tuple(parameters[int(has_constant) : -1].tolist()))
    constant = float(scale * parameters[0] / process.constant_factor) if has_constant else 0.0
    # Started at the optimum, the line search finds no way down, which the optimiser reports as a failure.
    outcome = model.arima_res_.mle_retvals
    return Selected(process, constant, aic, bool(outcome["converged"] or np.abs(outcome["gopt"]).max() < FLAT_GRADIENT))


def _scaled_changes(values: Floats, order: Order) -> tuple[Floats, float]:
    """Differencing beforehand keeps the state space small, and the optimiser needs values near 1."""
    changes = order.difference(without_gaps(values))
    scale = float(np.sqrt(np.mean(changes**2))) or 1.0
    return changes / scale, scale


def search_new_series(model: FittedModel, signals: list[str], panel: Panel, context: Context) -> FittedModel:
    """Add the series that `model` lacks. A failed search is stored too, so that it waits for the next full fit."""
    stored = {signal: dict(regions) for signal, regions in model.values.get("selected", {}).items()}
    jobs = {
        (signal, region): (_whole_history(panel, signal, region), panel.period == "day")
        for signal in signals
        for region, series in recent_series(panel, signal)[0].items()
        if series.observations >= DESIGNS[panel.period].fewest_to_estimate and region not in stored.get(signal, {})
    }
    if not jobs:
        return model
    for (signal, region), outcome in zip(jobs, context.map(_search, list(jobs.values())), strict=True):
        entry = {"failure": outcome.reason} if isinstance(outcome, Failure) else outcome.to_json()
        stored.setdefault(signal, {})[region] = entry
    return FittedModel({"selected": stored})


def sample_paths(model: FittedModel, signal: str, samples: int, panel: Panel, context: Context) -> Paths:
    """Shocks are drawn from the series' recent errors."""
    design, stored = DESIGNS[panel.period], model.values.get("selected", {}).get(signal, {})
    usable, declined = recent_series(panel, signal)
    by_row = periods_ahead(panel, panel.signals[signal], context.targets)
    paths = np.full((len(panel.regions), samples, by_row.shape[1]), np.nan)
    for region in usable:
        if region not in stored:
            declined[region] = f"has no order yet, which takes {design.fewest_to_estimate} {panel.period}s of history"
        elif "failure" in stored[region]:
            declined[region] = f"its order search failed ({stored[region]['failure']})"
        else:
            selected, values = Selected.from_json(stored[region]), _whole_history(panel, signal, region)
            random = np.random.default_rng(context.seed_for("arima", panel.origin, signal, region))
            row = panel.regions.index(region)
            ahead = by_row[row]
            shocks = random.choice(selected.errors(values)[-design.recent :], (samples // 2, int(ahead.max())))
            future = selected.extend(values, mirrored(shocks))
            paths[row][:, ahead > 0] = future[:, ahead[ahead > 0] - 1]
    return Paths(paths, declined)


def _whole_history(panel: Panel, signal: str, region: str) -> Floats:
    return without_gaps(panel.signals[signal].values[panel.regions.index(region)])


def _search(job: tuple[Floats, bool]) -> Selected:
    return select(*job, Bounds())
