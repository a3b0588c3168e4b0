"""The tables that `epitide export` gives."""

import datetime as dt
from collections.abc import Callable

import pandas as pd

from epitide.config.catalog import load_catalog
from epitide.errors import InputError, suggest
from epitide.models.ensemble.probabilities import rise_probabilities
from epitide.pipeline.known_data import KnownData, load_series
from epitide.pipeline.origins import choose_vantage, day_or_today, has_data
from epitide.pipeline.problems import current_problems, source_problems
from epitide.pipeline.trends import current_trends
from epitide.reports.exports.tables import long_forecasts
from epitide.reports.site.weeks import latest_weeks
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import current_batches, read_forecasts
from epitide.storage.observations import all_versions
from epitide.storage.publications import latest_origin
from epitide.storage.scores import read_scores
from epitide.storage.waves import read_waves
from epitide.storage.weights import read_weights
from epitide.tables import problem_table
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


def _observations(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    day = as_of or workspace.today()
    series, _, _ = load_series(workspace, Vantage(day + dt.timedelta(days=1), day))
    return series[["region", "signal", "date", "value", "reported_value", "period", "source", "as_of"]]


def _versions(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        return all_versions(db, as_of or dt.date.max)


def _forecasts(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    if not as_of and latest_origin(workspace):
        return pd.read_parquet(workspace.latest / "forecasts.parquet")
    return long_forecasts(_stored_forecasts(workspace, as_of))


def _rises(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    if not as_of and latest_origin(workspace):
        return pd.read_parquet(workspace.latest / "rises.parquet")
    forecasts = _stored_forecasts(workspace, as_of)
    origin = as_of if forecasts.empty else forecasts["origin_date"].max().date()
    return rise_probabilities(forecasts, latest_weeks(KnownData(workspace, choose_vantage(workspace, origin)).panels))


def _stored_forecasts(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        batches = current_batches(db, as_of) if as_of else []
        if not batches:
            raise InputError(
                f"There is no forecast {f'up to {as_of}' if as_of else 'yet'}. Make one with `epitide run`."
            )
        return read_forecasts(db, batches)


def _waves(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        return read_waves(db, as_of or dt.date.max)


def _scores(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        return read_scores(db, before=as_of or dt.date.max)


def _trends(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    return current_trends(KnownData(workspace, choose_vantage(workspace, as_of)))


def _weights(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        return read_weights(db, dt.date.min, as_of or dt.date.max)


def _problems(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    if not has_data(workspace, day_or_today(workspace, as_of)):
        with open_store(workspace) as db:
            return problem_table(source_problems(db, load_catalog(workspace.config).sources))
    data = KnownData(workspace, choose_vantage(workspace, as_of))
    with open_store(workspace) as db:
        return current_problems(db, data)


EXPORTS: dict[str, Callable[[Workspace, dt.date | None], pd.DataFrame]] = {
    "observations": _observations,
    "versions": _versions,
    "forecasts": _forecasts,
    "rises": _rises,
    "waves": _waves,
    "trends": _trends,
    "weights": _weights,
    "scores": _scores,
    "problems": _problems,
}


def export_table(workspace: Workspace, name: str, as_of: dt.date | None) -> pd.DataFrame:
    if name not in EXPORTS:
        raise InputError(f"There is no table '{name}'. {suggest(name, EXPORTS)}")
    return EXPORTS[name](workspace, as_of)
