"""Forecasting from one origin with the saved models, and storing the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epitide import tables
from epitide.errors import InputError, suggest
from epitide.models.contract import Forecaster
from epitide.models.execution.prediction import PanelForecast, forecast_panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import mode_of
from epitide.pipeline.publication.manifest import forecasting_config
from epitide.pipeline.settings import as_tuned
from epitide.pipeline.train import Contexts, Trained, load_model
from epitide.problems import Problem, ProblemKind
from epitide.storage.database.connection import open_store
from epitide.storage.files import digest
from epitide.storage.forecasts import Batch, add_batch, current_batches, next_batch_number
from epitide.storage.problems import replace_problems
from epitide.storage.recipes import record_recipe
from epitide.storage.weights import replace_weights


def check_regions(data: KnownData, regions: Sequence[str]) -> None:
    names = data.region_names()
    for region in regions:
        if region not in names:
            codes = [code for code, name in names.items() if name.casefold() == region.casefold()]
            hint = f"Give its code, '{codes[0]}'." if codes else suggest(region, names)
            raise InputError(f"There is no region '{region}'. {hint}")


def forecast(
    data: KnownData,
    contexts: Contexts,
    forecasters: Sequence[Forecaster],
    trained: Sequence[Trained],
    regions: Sequence[str] = (),
) -> Batch:
    """Store a batch of forecasts, for all regions or only `regions`, unless the current one has the same inputs."""
    workspace, vantage = data.workspace, data.vantage
    models = [(one.saved and (one.saved.settings, one.saved.version), one.failure) for one in trained]
    inputs = digest(data.digests, [one.model for one in trained], models, sorted(regions))
    with open_store(workspace) as db:
        current = current_batches(db, vantage.origin)
    if (
        current
        and current[-1].inputs == inputs
        and current[-1].known_on <= vantage.known_on
        and not current[-1].reduced
    ):
        return current[-1]
    # Models always see the whole panel, so a region's forecast does not depend on which others were asked for.
    tuned = {forecaster.name: as_tuned(forecaster, workspace, vantage) for forecaster in forecasters}
    made = _predict(data, contexts, tuned, trained)
    forecasts, problems = made.table, [*made.problems, *_sitting_out(data, forecasters)]
    if regions:
        forecasts = forecasts[forecasts["region"].isin(regions)]
        problems = [problem for problem in problems if problem.region is None or problem.region in regions]
    with open_store(workspace) as db:
        batch = Batch(
            batch=next_batch_number(db),
            origin_date=vantage.origin,
            known_on=vantage.known_on,
            mode=mode_of(workspace, vantage),
            revised=data.revised,
            regions=sorted(regions),
            inputs=inputs,
            model_versions={f"{one.model}/{one.calendar}": one.saved.version for one in trained if one.saved},
        )
        add_batch(db, batch, forecasts)
        record_recipe(db, batch.batch, _recipe(data, tuned, trained))
        replace_weights(db, vantage.origin, made.weights)
        replace_problems(db, "forecast", batch.batch, problems)
    return batch


def _recipe(data: KnownData, by_name: Mapping[str, Forecaster], trained: Sequence[Trained]) -> dict[str, Any]:
    return {
        "config": forecasting_config(data.workspace.config),
        "fits": [
            {key: getattr(one.saved, key) for key in ("model", "calendar", "version", "trained_on", "cause", "reason")}
            | {"settings": by_name[one.model].model_dump(mode="json", exclude_unset=True)}
            for one in trained
            if one.saved
        ],
    }


def _sitting_out(data: KnownData, forecasters: Sequence[Forecaster]) -> list[Problem]:
    return [
        Problem(
            ProblemKind.MODEL_OFF,
            f"Model '{one.name}' is off by default above {one.capabilities.most_series_by_default:,} series, to save "
            "time. List it in `models` under [forecast] to run it.",
            date=data.vantage.origin,
        )
        for one in forecasters
        if any(one.signals(panel) and one.sits_out(panel) for panel in data.panels)
    ]


def _training_problem(one: Trained, data: KnownData) -> Problem:
    if one.saved:
        kind, outcome = ProblemKind.MODEL_KEPT, f"keeps its fit of {one.saved.trained_on}"
    else:
        kind, outcome = ProblemKind.MODEL_FAILED, "could not be fitted"
    return Problem(kind, f"Model '{one.model}' {outcome}. {one.failure}", date=data.vantage.origin)


def _predict(
    data: KnownData, contexts: Contexts, by_name: Mapping[str, Forecaster], trained: Sequence[Trained]
) -> PanelForecast:
    parts, weights = [tables.empty(tables.FORECASTS)], [tables.empty(tables.WEIGHTS)]
    problems = [_training_problem(one, data) for one in trained if one.failure]
    for panel in data.panels:
        models = [
            (by_name[one.model], load_model(data.workspace, one.saved))
            for one in trained
            if one.saved and one.calendar == panel.calendar
        ]
        if models:
            made = forecast_panel(models, panel, contexts.of(panel))
            parts.append(made.table)
            weights.append(made.weights)
            problems.extend(made.problems)
    return PanelForecast(pd.concat(parts, ignore_index=True), problems, pd.concat(weights, ignore_index=True))
