"""A member's forecasts of a panel, and their rows in the forecast table, with an account of every gap in them.

They are checked to be finite, ordered, non-negative and, for a count, possible.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.contract import Capabilities, Context, Failure, FittedModel, Forecaster, Quantiles, Targets
from epitide.models.execution.conversion import quantiles_of, widen_by_nowcast
from epitide.models.history import NORMAL_QUANTILES, days_ahead, naive_mse, observed_steps
from epitide.models.limits import within
from epitide.models.partitioned import PartitionedForecaster, Predictor
from epitide.panel import Flags, Floats, Panel, Rows, Signal
from epitide.problems import Problem, ProblemKind
from epitide.vocabulary import BASELINE, ENSEMBLE, MEDIAN, QUANTILE_COLUMNS, Period

_LARGEST_STORED: Final = float(np.finfo(np.float32).max)
# Even after a long run of zeros, a single case is no surprise.
_SMALLEST_MEAN: Final = 0.05


@dataclass(frozen=True)
class Checked:
    """`quantiles.declined` has a reason for every wanted series that is empty; `dropped` names those that failed.

    `replaced` says, by region, why the baseline's forecast stands in for the ensemble's own.
    """

    quantiles: Quantiles
    dropped: frozenset[str]
    replaced: Mapping[str, str] = field(default_factory=dict)


def check(
    quantiles: Quantiles, panel: Panel, signal: Signal, targets: Targets, able: Capabilities | None = None
) -> Checked:
    """Mend what is harmless and drop a series whose forecast is not finite, or has a median above the population.

    Quantiles are sorted, and kept between zero and any upper bound. A count is made no surer than a Poisson count, no
    lower than the part of its week already observed, and no higher than the population.
    A period that is already reported has its value. Targets that the model is not `able` to give become NaN, as do
    series that are not to be forecast.
    """
    values: Floats = np.concatenate([quantiles.days, quantiles.weeks], axis=1, dtype=float)
    due = _within(able, panel, targets)
    reported = is_reported(panel, signal, targets)
    is_exempt = reported | ~due
    absent = np.asarray((np.isnan(values).all(axis=2) | is_exempt).all(axis=1))
    not_finite = ~absent & ~((np.abs(values) <= _LARGEST_STORED).all(axis=2) | is_exempt).all(axis=1)
    values[not_finite] = np.nan
    values[:, ~due] = np.nan
    np.clip(values, 0, signal.upper_bound, out=values)
    values.sort(axis=-1)

    too_large = np.zeros_like(absent)
    if signal.kind == "count":
        population = np.where(panel.population > 0, panel.population, np.inf)
        _add_counting_noise(values, observed_part(panel, signal, targets))
        too_large = np.asarray((values[..., MEDIAN] > population[:, None]).any(axis=1))
        np.minimum(values, population[:, None, None], out=values)
    if signal.ceiling is not None:
        periods = np.repeat(
            [1, panel.main_steps if signal.kind == "count" else 1], [len(targets.days), len(targets.weeks)]
        )
        np.minimum(values, np.outer(signal.ceiling, periods)[..., None], out=values)
    values[reported & due] = _reported_values(panel, signal, targets)[reported & due, None]
    values[absent | not_finite | too_large | ~signal.forecast] = np.nan

    faults = {panel.regions[row]: "gave values that are not finite" for row in _rows(not_finite, signal)} | {
        panel.regions[row]: f"gave a median above the population of {panel.population[row]:,.0f}"
        for row in _rows(too_large, signal)
    }
    reasons = _reasons(quantiles.declined, [panel.regions[row] for row in _rows(absent, signal)], due) | faults
    days, weeks = np.split(values, [len(targets.days)], axis=1)
    return Checked(Quantiles(days, weeks, reasons), frozenset(faults))


def _rows(flags: Flags, signal: Signal) -> list[int]:
    return [int(row) for row in np.flatnonzero(flags & signal.forecast)]


def _reasons(declined: Mapping[str, str], regions: list[str], due: Flags) -> dict[str, str]:
    unstated = "gave no forecast" if due.any() else "does not forecast so far ahead"
    return {region: declined.get(region, unstated) for region in regions}


def _within(able: Capabilities | None, panel: Panel, targets: Targets) -> Flags:
    """[target], days then weeks. The origin is day 1, and a week counts by its last day."""
    horizon_days = (targets.dates - np.datetime64(panel.origin, "D")).astype(int) + 1
    if able is None:
        return np.ones(len(horizon_days), dtype=bool)
    return np.asarray(
        (horizon_days <= (able.longest_horizon_days or np.inf)) & ((horizon_days > 0) | able.estimates_ended)
    )


def is_reported(panel: Panel, signal: Signal, targets: Targets) -> Flags:
    """[region, target]: it ended by the series' last report, so only other series need an estimate of it."""
    return np.asarray(days_ahead(panel, signal, targets.dates) <= 0)


def _by_target(signal: Signal, panel: Panel, targets: Targets) -> tuple[Floats, Floats]:
    """What is known of the targets' periods: [region, day], and [region, week, step within it]."""
    steps = observed_steps(panel, signal, targets)
    by_week = steps[:, : panel.main_steps * len(targets.weeks)].reshape(len(steps), len(targets.weeks), -1)
    return steps[:, np.searchsorted(targets.steps, targets.days)], by_week


def _reported_values(panel: Panel, signal: Signal, targets: Targets) -> Floats:
    """[region, target]. A gap is NaN, but a week with some days has their sum, or for a level its last day."""
    days, by_week = _by_target(signal, panel, targets)
    return np.hstack([days, np.nansum(by_week, axis=2) if signal.kind == "count" else by_week[..., -1]])


def observed_part(panel: Panel, signal: Signal, targets: Targets) -> Floats:
    """[region, target, 1]: what is already counted in each week."""
    if signal.nowcast_sd is not None:  # What a nowcast adds has not been seen yet.
        signal = replace(
            signal, values=np.where(signal.nowcast_sd > 0, np.fmin(signal.values, signal.reported), signal.values)
        )
    days, by_week = _by_target(signal, panel, targets)
    return np.hstack([np.zeros_like(days), np.nansum(by_week, axis=2)])[..., None]


def _add_counting_noise(values: Floats, observed: Floats) -> None:
    """Widen quantiles to those of a Poisson count of what is still to come, by the Cornish-Fisher approximation."""
    np.maximum(values, observed, out=values)
    median = values[..., [MEDIAN]]
    z = NORMAL_QUANTILES
    poisson = z * np.sqrt(np.maximum(median - observed, _SMALLEST_MEAN))
    poisson += (z**2 - 1) / 6
    np.rint(poisson, out=poisson)
    poisson += median
    # With the lower quantiles' signs turned, one maximum moves both sides outwards.
    outwards = np.where(z > 0, 1.0, -1.0)
    values *= outwards
    poisson *= outwards
    np.maximum(values, poisson, out=values)
    values *= outwards
    np.maximum(values, observed, out=values)
    values.sort(axis=-1)


logger = logging.getLogger(__name__)

Outcomes = Mapping[str, Checked | Failure]


def predict(forecaster: Forecaster, model: FittedModel, panel: Panel, context: Context) -> Outcomes:
    """The outcome for each of the forecaster's signals, for the context's targets and the ended periods before them."""
    if not (signals := forecaster.signals(panel)):
        return {}
    able, targets = forecaster.capabilities, context.with_ended(panel).targets
    context = replace(context, targets=targets) if able.estimates_ended else context
    try:
        predictions = context.in_time(forecaster.predict, model, panel, context)
    except Exception as error:  # One bad model must not stop the rest.
        return dict.fromkeys(signals, _failure(forecaster.name, error))

    def quantiles(signal: str, panel: Panel) -> Quantiles:
        made = quantiles_of(predictions[signal], forecaster.name, signal, panel, context)
        return replace(made, notes=predictions[signal].notes)

    return {
        signal: Deferred(forecaster.name, able, signal, targets, partial(quantiles, signal))(panel)
        for signal in signals
    }


@dataclass(frozen=True)
class Deferred:
    """A member's outcome for one signal, as a function of the panel or of some of its rows."""

    model: str
    able: Capabilities
    signal: str
    targets: Targets
    predictor: Predictor
    limit_seconds: float | None = None

    def __call__(self, panel: Panel) -> Checked | Failure:
        try:
            own = within(self.limit_seconds, partial(self.predictor, panel), "model_limit_seconds")
            checked = self._checked(own, panel)
            without = {name: self._checked(other, panel).quantiles for name, other in own.without.items()}
        except Exception as error:  # One bad model must not stop the rest.
            return _failure(self.model, error)
        return replace(checked, quantiles=replace(checked.quantiles, notes=own.notes, without=without))

    def _checked(self, quantiles: Quantiles, panel: Panel) -> Checked:
        signal = panel.signals[self.signal]
        with np.errstate(invalid="ignore", over="ignore"):  # The check names what is not finite.
            widened = quantiles if self.able.combines else widen_by_nowcast(quantiles, panel, signal)
            return check(_padded(widened, self.targets), panel, signal, self.targets, self.able)


Planned = Mapping[str, Checked | Failure | Deferred]


def plan(forecaster: Forecaster, model: FittedModel, panel: Panel, context: Context) -> Planned:
    """As `predict`, but a forecaster that can predict by partition only learns."""
    if not (isinstance(forecaster, PartitionedForecaster) and forecaster.can_partition(panel)):
        return predict(forecaster, model, panel, context)
    able, targets = forecaster.capabilities, context.with_ended(panel).targets
    context = replace(context, targets=targets) if able.estimates_ended else context
    try:
        predictors = context.in_time(forecaster.predictors, model, panel, context)
    except Exception as error:  # One bad model must not stop the rest.
        return dict.fromkeys(forecaster.signals(panel), _failure(forecaster.name, error))
    return {
        signal: Deferred(forecaster.name, able, signal, targets, predictor, context.limit_seconds)
        for signal, predictor in predictors.items()
    }


def _padded(quantiles: Quantiles, targets: Targets) -> Quantiles:
    """With NaN for the ended periods, if they were not asked for."""
    if (quantiles.days.shape[1], quantiles.weeks.shape[1]) == (len(targets.days), len(targets.weeks)):
        return quantiles
    days, weeks = (
        np.pad(values.astype(float), ((0, 0), (len(dates) - values.shape[1], 0), (0, 0)), constant_values=np.nan)
        for values, dates in ((quantiles.days, targets.days), (quantiles.weeks, targets.weeks))
    )
    return replace(quantiles, days=days, weeks=weeks)


def rows_of(quantiles: Quantiles, rows: Rows) -> Quantiles:
    """Its values alone, without reasons or notes."""
    without = {name: rows_of(one, rows) for name, one in quantiles.without.items()}
    return Quantiles(quantiles.days[rows], quantiles.weeks[rows], without=without)


def ahead_of(quantiles: Quantiles, targets: Targets) -> Quantiles:
    """Without the periods that have ended."""
    return replace(
        quantiles, days=quantiles.days[:, targets.ended_days :], weeks=quantiles.weeks[:, targets.ended_weeks :]
    )


def _failure(model: str, error: Exception) -> Failure:
    logger.debug("The model %s failed", model, exc_info=error)
    return Failure(f"failed ({type(error).__name__}: {error})")


def made_by(outcomes: Outcomes) -> dict[str, Quantiles]:
    return {model: outcome.quantiles for model, outcome in outcomes.items() if isinstance(outcome, Checked)}


def forecast_rows(
    forecasts: Mapping[str, Quantiles], signal: str, panel: Panel, targets: Targets
) -> Iterator[pd.DataFrame]:
    regions = pd.Index(panel.regions, dtype="str")
    periods: tuple[Period, ...] = ("day", "week") if panel.period == "day" else (panel.period,)
    for period in periods:
        own = slice(len(targets.days)) if period == "day" else slice(len(targets.days), None)
        dates, horizons = targets.dates[own], targets.horizons[own]
        is_open = ~is_reported(panel, panel.signals[signal], targets)[:, own]
        scale = naive_mse(panel, panel.signals[signal], period)
        for model, quantiles in forecasts.items():
            values = quantiles.days if period == "day" else quantiles.weeks
            row, target = np.nonzero(np.isfinite(values[..., MEDIAN]) & is_open)
            # In their final types, since casting so many small tables would take longer than some models do.
            keys = {
                "model": pd.array([model], dtype="str").repeat(len(row)),
                "region": regions[row],
                "signal": pd.array([signal], dtype="str").repeat(len(row)),
                "origin_date": np.full(len(row), np.datetime64(panel.origin, "s")),
                "target_date": dates[target].astype(tables.DATE),
                "period": pd.array([period], dtype="str").repeat(len(row)),
                "horizon": horizons[target].astype(np.int16),
                "naive_mse": scale[row].astype(np.float32),
            }
            yield pd.DataFrame(
                keys | dict(zip(QUANTILE_COLUMNS, values[row, target].astype(np.float32).T, strict=True))
            )


def problems_of(outcomes: Outcomes, signal: str, panel: Panel, targets: Targets) -> Iterator[Problem]:
    for model, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            yield Problem(
                ProblemKind.MODEL_FAILED, f"The model {model} {outcome.reason}.", None, signal, panel.origin, model
            )

    flags_by = {model: covered(ahead_of(quantiles, targets)) for model, quantiles in made_by(outcomes).items()}
    nothing = np.zeros((len(panel.regions), 1), dtype=bool)
    by_ensemble = flags_by.pop(ENSEMBLE, nothing)
    by_members = np.asarray(sum((flags for model, flags in flags_by.items() if model != BASELINE), nothing), dtype=bool)
    by_baseline_alone = (by_ensemble & ~by_members).sum(axis=1)
    answered = by_ensemble.sum(axis=1)
    named = {region for one in made_by(outcomes).values() for region in (*one.declined, *one.notes)}
    named |= {region for one in outcomes.values() if isinstance(one, Checked) for region in one.replaced}
    has_problem = (answered == 0) | (by_baseline_alone > 0) | [region in named for region in panel.regions]
    for row in np.flatnonzero(panel.signals[signal].forecast & has_problem):
        region = panel.regions[row]
        for kind, detail, member in _account(outcomes, region, answered[row], by_baseline_alone[row]):
            yield Problem(kind, detail, region, signal, panel.origin, member)
        for detail in _notes(outcomes, region):
            yield Problem(ProblemKind.MODEL_NOTE, detail, region, signal, panel.origin)


def _notes(outcomes: Outcomes, region: str) -> Iterator[str]:
    """One sentence for each note on a forecast that was made, however many models share it."""
    models_by_note: dict[str, list[str]] = {}
    for model, quantiles in made_by(outcomes).items():
        if region in quantiles.notes and region not in quantiles.declined:
            models_by_note.setdefault(quantiles.notes[region], []).append(model)
    for note, models in models_by_note.items():
        yield f"In the forecast by {' and '.join(models)}, {note}."


def covered(quantiles: Quantiles) -> Flags:
    """[region, target]."""
    medians = np.concatenate([quantiles.days[..., MEDIAN], quantiles.weeks[..., MEDIAN]], axis=1)
    return np.asarray(np.isfinite(medians))


def _account(
    outcomes: Outcomes, region: str, answered: int, by_baseline_alone: int
) -> Iterator[tuple[ProblemKind, str, str | None]]:
    """The kind, detail and model of a series' problems, given how many targets the ensemble forecast, and how."""
    reasons = []
    for model, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            reasons.append(f"{model} {outcome.reason}")
        elif reason := outcome.quantiles.declined.get(region):
            reasons.append(f"{model}: {reason}")
            if region in outcome.dropped:
                yield ProblemKind.MODEL_DROPPED, f"The model {model} was dropped: it {reason}.", model
            elif answered > by_baseline_alone:  # Otherwise the problem below gives the reason.
                yield ProblemKind.MODEL_DECLINED, f"The model {model} made no forecast: {reason}.", model

    why = "; ".join(reasons) or "no other model ran on this signal"
    ensemble = outcomes.get(ENSEMBLE)
    if isinstance(ensemble, Checked) and region in ensemble.replaced:
        why, by_baseline_alone = f"the ensemble's own was refused: {ensemble.replaced[region]}", answered
        reasons.append(why)
    if not answered:
        yield (
            ProblemKind.NO_FORECAST,
            f"There is no forecast ({'; '.join(reasons) or 'the ensemble did not run'}).",
            None,
        )
    elif by_baseline_alone == answered:
        yield ProblemKind.FALLBACK, f"The forecast is the {BASELINE} alone ({why}).", None
    elif by_baseline_alone:
        yield (
            ProblemKind.FALLBACK,
            f"The furthest targets are the {BASELINE} alone (no other model forecasts so far ahead).",
            None,
        )
