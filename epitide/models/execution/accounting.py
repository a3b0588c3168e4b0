"""One signal's forecasts as rows of the forecast table, with an account of every gap in them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.contract import Failure, Quantiles, Targets
from epitide.models.execution.prediction import Checked, Outcomes
from epitide.models.history import naive_mse
from epitide.panel import Flags, Panel
from epitide.problems import Problem, ProblemKind
from epitide.vocabulary import BASELINE, ENSEMBLE, MEDIAN, QUANTILE_COLUMNS, Period


def made_by(outcomes: Outcomes) -> dict[str, Quantiles]:
    return {model: outcome.quantiles for model, outcome in outcomes.items() if isinstance(outcome, Checked)}


def forecast_rows(
    forecasts: Mapping[str, Quantiles], signal: str, panel: Panel, targets: Targets
) -> Iterator[pd.DataFrame]:
    regions = pd.Index(panel.regions, dtype="str")
    periods: tuple[Period, ...] = ("day", "week") if panel.period == "day" else ("week",)
    for period in periods:
        dates = targets.days if period == "day" else targets.weeks
        scale = naive_mse(panel, panel.signals[signal], period)
        for model, quantiles in forecasts.items():
            values = quantiles.days if period == "day" else quantiles.weeks
            row, target = np.nonzero(np.isfinite(values[..., MEDIAN]))
            # In their final types, since casting so many small tables would take longer than some models do.
            keys = {
                "model": pd.array([model], dtype="str").repeat(len(row)),
                "region": regions[row],
                "signal": pd.array([signal], dtype="str").repeat(len(row)),
                "origin_date": np.full(len(row), np.datetime64(panel.origin, "s")),
                "target_date": dates[target].astype(tables.DATE),
                "period": pd.array([period], dtype="str").repeat(len(row)),
                "horizon": (target + 1).astype(np.int16),
                "naive_mse": scale[row].astype(np.float32),
            }
            yield pd.DataFrame(
                keys | dict(zip(QUANTILE_COLUMNS, values[row, target].astype(np.float32).T, strict=True))
            )


def problems_of(outcomes: Outcomes, signal: str, panel: Panel) -> Iterator[Problem]:
    for model, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            yield Problem(
                ProblemKind.MODEL_FAILED, f"The model {model} {outcome.reason}.", None, signal, panel.origin, model
            )

    flags_by = {model: covered(quantiles) for model, quantiles in made_by(outcomes).items()}
    nothing = np.zeros((len(panel.regions), 1), dtype=bool)
    by_ensemble = flags_by.pop(ENSEMBLE, nothing)
    by_members = np.asarray(sum((flags for model, flags in flags_by.items() if model != BASELINE), nothing), dtype=bool)
    by_baseline_alone = (by_ensemble & ~by_members).sum(axis=1)
    answered = by_ensemble.sum(axis=1)
    for row in np.flatnonzero(panel.signals[signal].forecast):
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
