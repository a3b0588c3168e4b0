"""A member's forecasts of a panel, and their rows in the forecast table, with an account of every gap in them."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.contract import Capabilities, Context, Failure, FittedModel, Forecaster, Quantiles, Targets
from epitide.models.execution.checks import Checked, check, is_reported
from epitide.models.execution.conversion import quantiles_of, widen_by_nowcast
from epitide.models.execution.rounding import rounded
from epitide.models.history import naive_mse
from epitide.models.limits import within
from epitide.models.partitioned import PartitionedForecaster, Predictor
from epitide.panel import Flags, Panel, Rows
from epitide.problems import Problem, ProblemKind
from epitide.vocabulary import BASELINE, ENSEMBLE, MEDIAN, QUANTILE_COLUMNS, Period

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
    forecasts: Mapping[str, Quantiles], signal: str, panel: Panel, targets: Targets, rounds: bool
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
            kept = rounded(values[row, target]) if rounds else values[row, target].astype(np.float32)
            yield pd.DataFrame(keys | dict(zip(QUANTILE_COLUMNS, kept.T, strict=True)))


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
