"""Runs fitted models on a panel, and gives one checked forecast table with an account of every gap in it."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.contract import Context, Failure, FittedModel, Forecaster, Quantiles, Targets
from epitide.models.ensemble.reconciliation import reconcile
from epitide.models.execution.checks import Checked, check
from epitide.models.execution.conversion import quantiles_of
from epitide.models.execution.nowcast_spread import widen_by_nowcast
from epitide.models.history import naive_mse
from epitide.panel import Flags, Panel
from epitide.problems import Problem, ProblemKind
from epitide.vocabulary import BASELINE, ENSEMBLE, MEDIAN, QUANTILE_COLUMNS, Period

logger = logging.getLogger(__name__)

# What became of one signal, by model. A model that cannot handle the signal is absent.
Outcomes = Mapping[str, Checked | Failure]


@dataclass(frozen=True)
class PanelForecast:
    """`table` has the columns of `tables.FORECASTS`, and `weights` those of `tables.WEIGHTS`.

    A problem's kind is `model_failed` (for a whole signal), or for one series `model_declined`, `model_dropped`,
    `model_note`, `fallback` or `no_forecast`.
    """

    table: pd.DataFrame
    problems: list[Problem]
    weights: pd.DataFrame


def forecast_panel(models: Sequence[tuple[Forecaster, FittedModel]], panel: Panel, context: Context) -> PanelForecast:
    """Every series to be forecast gets the ensemble's forecast or a `no_forecast` problem, whichever models fail."""
    outcomes: dict[str, dict[str, Checked | Failure]] = {signal: {} for signal in panel.forecast_signals}
    for forecaster, model in sorted(models, key=lambda pair: pair[0].capabilities.combines):
        members = {signal: _forecasts(by_model) for signal, by_model in outcomes.items()}
        given = replace(context, members=members if forecaster.capabilities.combines else {})
        for signal, outcome in run_model(forecaster, model, panel, given).items():
            outcomes[signal][forecaster.name] = outcome

    parts, problems = [tables.empty(tables.FORECASTS)], list[Problem]()
    for signal, by_model in outcomes.items():
        parts.extend(_rows(_forecasts(by_model), signal, panel, context.targets))
        problems.extend(_problems(by_model, signal, panel))
    return PanelForecast(pd.concat(parts, ignore_index=True), problems, _weights(models, outcomes, panel, context))


def _weights(
    models: Sequence[tuple[Forecaster, FittedModel]], outcomes: Mapping[str, Outcomes], panel: Panel, context: Context
) -> pd.DataFrame:
    rows = [
        (pd.Timestamp(panel.origin), panel.calendar, signal, member, week, share)
        for forecaster, model in models
        if forecaster.name == ENSEMBLE
        for signal, by_model in outcomes.items()
        for member, shares in forecaster.member_weights(model, signal, _members(by_model), context.targets).items()
        for week, share in enumerate(shares, start=1)
    ]
    return tables.conform(pd.DataFrame(rows, columns=list(tables.WEIGHTS)), tables.WEIGHTS)


def _members(outcomes: Outcomes) -> list[str]:
    """Those that forecast at least one series."""
    return [name for name, quantiles in _forecasts(outcomes).items() if name != ENSEMBLE and _covered(quantiles).any()]


def run_model(forecaster: Forecaster, model: FittedModel, panel: Panel, context: Context) -> Outcomes:
    """The outcome for each of the forecaster's signals."""
    if not (signals := forecaster.signals(panel)):
        return {}
    try:
        predictions = context.in_time(forecaster.predict, model, panel, context)
    except Exception as error:  # One bad model must not stop the rest.
        return dict.fromkeys(signals, _failure(forecaster, error))
    outcomes: dict[str, Checked | Failure] = {}
    longest = forecaster.capabilities.longest_horizon_days
    for signal in signals:
        try:
            with np.errstate(invalid="ignore", over="ignore"):  # The check names what is not finite.
                quantiles = quantiles_of(predictions[signal], forecaster.name, signal, panel, context)
                if not forecaster.capabilities.combines:
                    quantiles = widen_by_nowcast(quantiles, panel, panel.signals[signal])
                checked = check(quantiles, panel, panel.signals[signal], context.targets, longest)
                if forecaster.name == ENSEMBLE and context.reconcile:
                    checked = replace(checked, quantiles=reconcile(checked.quantiles, signal, panel, context))
            outcomes[signal] = replace(checked, quantiles=replace(checked.quantiles, notes=predictions[signal].notes))
        except Exception as error:
            outcomes[signal] = _failure(forecaster, error)
    return outcomes


def _failure(forecaster: Forecaster, error: Exception) -> Failure:
    logger.debug("The model %s failed", forecaster.name, exc_info=error)
    return Failure(f"failed ({type(error).__name__}: {error})")


def _forecasts(outcomes: Outcomes) -> dict[str, Quantiles]:
    return {model: outcome.quantiles for model, outcome in outcomes.items() if isinstance(outcome, Checked)}


def _rows(forecasts: Mapping[str, Quantiles], signal: str, panel: Panel, targets: Targets) -> Iterator[pd.DataFrame]:
    regions = pd.Index(panel.regions, dtype="str")
    periods: tuple[Period, ...] = ("day", "week") if panel.period == "day" else ("week",)
    for period in periods:
        dates = targets.days if period == "day" else targets.weeks
        scale = naive_mse(panel, panel.signals[signal], period)
        for model, quantiles in forecasts.items():
            values = quantiles.days if period == "day" else quantiles.weeks
            row, target = np.nonzero(np.isfinite(values[..., MEDIAN]))
            table = pd.DataFrame(values[row, target].astype(np.float32), columns=QUANTILE_COLUMNS).assign(
                model=model,
                region=regions[row],
                signal=signal,
                origin_date=pd.Timestamp(panel.origin),
                target_date=dates[target],
                period=period,
                horizon=target + 1,
                naive_mse=scale[row],
            )
            yield tables.conform(table, tables.FORECASTS)


def _problems(outcomes: Outcomes, signal: str, panel: Panel) -> Iterator[Problem]:
    for model, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            yield Problem(ProblemKind.MODEL_FAILED, f"The model {model} {outcome.reason}.", None, signal, panel.origin)

    covered = {model: _covered(quantiles) for model, quantiles in _forecasts(outcomes).items()}
    nothing = np.zeros((len(panel.regions), 1), dtype=bool)
    by_ensemble = covered.pop(ENSEMBLE, nothing)
    by_members = np.asarray(sum((flags for model, flags in covered.items() if model != BASELINE), nothing), dtype=bool)
    by_baseline_alone = (by_ensemble & ~by_members).sum(axis=1)
    answered = by_ensemble.sum(axis=1)
    for row in np.flatnonzero(panel.signals[signal].forecast):
        region = panel.regions[row]
        for kind, detail in _account(outcomes, region, answered[row], by_baseline_alone[row]):
            yield Problem(kind, detail, region, signal, panel.origin)
        for detail in _notes(outcomes, region):
            yield Problem(ProblemKind.MODEL_NOTE, detail, region, signal, panel.origin)


def _notes(outcomes: Outcomes, region: str) -> Iterator[str]:
    """One sentence for each note on a forecast that was made, however many models share it."""
    models_by_note: dict[str, list[str]] = {}
    for model, quantiles in _forecasts(outcomes).items():
        if region in quantiles.notes and region not in quantiles.declined:
            models_by_note.setdefault(quantiles.notes[region], []).append(model)
    for note, models in models_by_note.items():
        yield f"In the forecast by {' and '.join(models)}, {note}."


def _covered(quantiles: Quantiles) -> Flags:
    """[region, target]."""
    medians = np.concatenate([quantiles.days[..., MEDIAN], quantiles.weeks[..., MEDIAN]], axis=1)
    return np.asarray(np.isfinite(medians))


def _account(
    outcomes: Outcomes, region: str, answered: int, by_baseline_alone: int
) -> Iterator[tuple[ProblemKind, str]]:
    """The kind and detail of one series' problems, given how many of its targets the ensemble forecast, and how."""
    reasons = []
    for model, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            reasons.append(f"{model} {outcome.reason}")
        elif reason := outcome.quantiles.declined.get(region):
            reasons.append(f"{model}: {reason}")
            if region in outcome.dropped:
                yield ProblemKind.MODEL_DROPPED, f"The model {model} was dropped: it {reason}."
            elif answered > by_baseline_alone:  # Otherwise the problem below gives the reason.
                yield ProblemKind.MODEL_DECLINED, f"The model {model} made no forecast: {reason}."

    why = "; ".join(reasons) or "no other model ran on this signal"
    if not answered:
        yield ProblemKind.NO_FORECAST, f"There is no forecast ({'; '.join(reasons) or 'the ensemble did not run'})."
    elif by_baseline_alone == answered:
        yield ProblemKind.FALLBACK, f"The forecast is the {BASELINE} alone ({why})."
    elif by_baseline_alone:
        yield (
            ProblemKind.FALLBACK,
            f"The furthest targets are the {BASELINE} alone (no other model forecasts so far ahead).",
        )
