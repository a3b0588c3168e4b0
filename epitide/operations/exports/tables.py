"""The tables that `epitide export` gives, and which publication or batches they describe.

Those that a publication holds are given as it holds them.
"""

import datetime as dt
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from epitide import tables
from epitide.config.catalog import load_catalog
from epitide.errors import InputError, suggest
from epitide.models.ensemble.paths import PATH_ROWS, path_rows
from epitide.models.ensemble.probabilities import rise_probabilities
from epitide.panel import Panel
from epitide.pipeline.corrections.rebuilding import corrections_under
from epitide.pipeline.indicators import indicators_of
from epitide.pipeline.known_data import KnownData, read_delivered
from epitide.pipeline.origins import choose_vantage, day_or_today, has_data
from epitide.pipeline.paths import stored_paths
from epitide.pipeline.publication.manifest import current_problems, source_problems, without_addresses
from epitide.pipeline.scenarios import stored_projections
from epitide.pipeline.seasons import SEASON_TABLES, published_seasons
from epitide.quality.overrides import overrides_in_force
from epitide.quality.prepare import join_sources
from epitide.reports.exports.tables import long_forecasts
from epitide.reports.site.weeks import latest_weeks
from epitide.storage import publications
from epitide.storage.batches import (
    Batch,
    by_origin,
    completing,
    list_batches,
    numbers,
    of_record,
    of_trial,
    read_recipe,
)
from epitide.storage.database.connection import Database, open_store
from epitide.storage.deliveries import list_corrections, list_deliveries
from epitide.storage.forecasts import read_forecasts, read_weights
from epitide.storage.observations.reading import all_versions
from epitide.storage.publications import Publication
from epitide.storage.runs import last_job
from epitide.storage.scores import read_scores
from epitide.storage.waves import read_waves
from epitide.strata import ALL, join_keys, split_keys, stratum_of
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

_DELIVERIES: tables.Schema = {
    "delivery": "int32",
    "source": "str",
    "as_of": tables.DATE,
    "status": "str",
    "reason": "str",
    "added": "int64",
    "value_count": "int64",
    "region_count": "int64",
    "first_date": tables.DATE,
    "last_date": tables.DATE,
    "path": "str",
}


@dataclass(frozen=True)
class Described:
    """`batches` are the publication's, unless it is voided or there is none.

    It `is_current` if the publication was the word on that day, and not just the last before it among later replays.
    """

    publication: Publication | None
    folder: Path | None
    batches: list[Batch]
    is_current: bool = False
    warning: str | None = None

    @property
    def vantage(self) -> Vantage | None:
        return Vantage(self.batches[-1].origin_date, self.batches[-1].known_on) if self.batches else None

    @property
    def newest_batch(self) -> int:
        return self.publication.batches[-1] if self.publication else self.batches[-1].batch

    def table(self, name: str, as_shown: bool = False) -> pd.DataFrame | None:
        """As it was published. None once it is pruned, or if it hides small counts, unless it is wanted `as_shown`."""
        manifest = publications.read_manifest(self.folder) if self.folder else None
        if not (self.folder and manifest) or (publications.hidden_below(manifest) and not as_shown):
            return None
        return join_keys(pd.read_parquet(self.folder / f"{name}.parquet"))

    def sound_table(self, name: str) -> pd.DataFrame | None:
        """For what describes the data, and so must follow a correction."""
        return self.table(name) if self.is_current and self.publication and not self.publication.voided else None


def described(workspace: Workspace, as_of: dt.date | None) -> Described:
    """Without a day, the latest publication. With one, that day's own, or else the one that was shown on that day.

    Stored forecasts stand in if they are from a later origin, and were made on it or nothing had been published yet.
    """
    day, latest = as_of or dt.date.max, publications.latest_name(workspace)

    def preference(one: Publication) -> tuple[object, ...]:
        is_latest = one.publication == latest and day >= workspace.today()
        was_shown = one.made_on <= day, not one.rolled_back
        return is_latest, one.origin_date == day, was_shown, one.origin_date, one.shown_at or one.published_at

    with open_store(workspace) as db:
        earlier = [one for one in publications.all_publications(db) if one.origin_date <= day]
        found, known = max(earlier, key=preference, default=None), list_batches(db, dt.date.min, day)
        stored, corrections = _newest_stored(db, known, with_trials=bool(as_of) or not found), list_corrections(db)
    is_newer = bool(as_of and stored and found and stored[-1].origin_date > found.origin_date)
    if found is None or (
        is_newer and (found.made_on > day or (stored[-1].mode, stored[-1].origin_date) == ("live", day))
    ):
        return Described(None, None, stored, warning="These forecasts were never published.")
    folder, warning = workspace.published / found.publication, None
    if found.voided:
        warning = (
            f"These forecasts rest on {' and '.join(one.subject for one in corrections_under(found, corrections))}."
        )
    elif not folder.is_dir():
        warning = "That publication has been pruned. The ensemble's forecasts are whole, but the members' may not be."
    own = [batch for number in found.batches for batch in known if batch.batch == number]
    is_current = found.made_on <= day or found.origin_date == day
    return Described(found, folder, own or stored, is_current, warning)


def _newest_stored(db: Database, known: list[Batch], with_trials: bool) -> list[Batch]:
    """A trial stands only for an origin that has nothing else."""
    for batches in reversed(by_origin(known).values()):
        if chosen := of_record(batches) or (of_trial(batches, batches[-1].members) if with_trials else []):
            return completing(db, max(chosen, key=lambda batch: batch.batch))
    return []


def _deliveries(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        rows = [asdict(one) for one in list_deliveries(db) if one.as_of <= (as_of or dt.date.max)]
    return tables.conform(pd.DataFrame(rows), _DELIVERIES)


def _observations(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    day, config = as_of or workspace.today(), workspace.config
    vantage = Vantage(day + dt.timedelta(days=1), day)
    overrides = overrides_in_force(config.overrides, vantage)
    series = join_sources(read_delivered(workspace, vantage), load_catalog(config), overrides).series
    # Totals come after the strata, so a script that keeps one value for each region and date is left with the total.
    strata = [key for key in series["region"].unique() if stratum_of(key) != ALL]
    series = series.sort_values("region", key=lambda keys: ~keys.isin(strata), kind="stable", ignore_index=True)
    slack = series["slack"].where(series["slack"] > 0) if "slack" in series else float("nan")
    table = series[["region", "signal", "date", "value", "reported_value", "period", "source", "as_of"]]
    return table.assign(suppressed_low=table["reported_value"] - slack, suppressed_high=table["reported_value"] + slack)


def _versions(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        return all_versions(db, as_of or dt.date.max)


def _nowcasts(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    table = KnownData(workspace, choose_vantage(workspace, as_of)).nowcasts()
    if table.empty:
        logger.warning("No count is incomplete, or there are too few earlier versions to tell from.")
    return table


def _forecasts(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found = _forecast_by(workspace, as_of)
    table = found.table("forecasts", as_shown=not as_of)
    return long_forecasts(_stored(workspace, found)) if table is None else table


def _rises(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found = _forecast_by(workspace, as_of)
    if (table := found.table("rises", as_shown=not as_of)) is not None:
        return table
    panels = KnownData(workspace, found.vantage or choose_vantage(workspace, as_of)).panels
    return rise_probabilities(_stored(workspace, found), latest_weeks(panels))


def with_paths(workspace: Workspace, as_of: dt.date | None) -> tuple[pd.DataFrame, Sequence[Panel], dict[str, Any]]:
    """The forecasts, panels and recipe from which `stored_paths` draws."""
    found = _forecast_by(workspace, as_of)
    forecasts = _stored(workspace, found)
    with open_store(workspace) as db:
        recipe = read_recipe(db, found.newest_batch)
    return forecasts, _data_behind(workspace, found, forecasts).panels, recipe


def _projection(name: str, workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    """Under the config as it is now, unless a day's own publication is asked for."""
    with suppress(FileNotFoundError):
        if as_of and (table := described(workspace, as_of).sound_table(name)) is not None:
            return tables.conform(table, tables.PROJECTIONS[name])
    found = stored_projections(*with_paths(workspace, as_of), workspace.config)
    for problem in found.problems:
        logger.warning("%s", problem.detail)
    return found.tables[name]


def _paths(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    forecasts, panels, recipe = with_paths(workspace, as_of)
    origins = forecasts.groupby(["signal", "region"])["origin_date"].max()
    parts = [
        path_rows(paths, panel, signal, period, origins[signal])
        for panel, signal, by_period in stored_paths(forecasts, panels, recipe)
        for period, paths in by_period.items()
    ]
    return pd.concat([tables.empty(PATH_ROWS), *parts], ignore_index=True)


def _seasons(name: str, workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found = _forecast_by(workspace, as_of)
    with suppress(FileNotFoundError):  # An earlier release published none.
        if (table := found.table(name)) is not None:
            return tables.conform(table, SEASON_TABLES[name])
    forecasts = _stored(workspace, found)
    data = _data_behind(workspace, found, forecasts)
    with open_store(workspace) as db:
        return published_seasons(db, data, forecasts, found.newest_batch)[name]


def _data_behind(workspace: Workspace, found: Described, forecasts: pd.DataFrame) -> KnownData:
    origin, known_on = forecasts["origin_date"].max().date(), found.vantage and found.vantage.known_on
    return KnownData(workspace, Vantage(origin, max(origin, known_on or origin)))


def _forecast_by(workspace: Workspace, as_of: dt.date | None) -> Described:
    found = described(workspace, as_of)
    if not (found.publication or (as_of and found.batches)):
        raise InputError(f"There is no forecast {f'up to {as_of}' if as_of else 'yet'}. Make one with `epitide run`.")
    if found.warning:
        logger.warning("%s", found.warning)
    return found


def _stored(workspace: Workspace, found: Described) -> pd.DataFrame:
    with open_store(workspace) as db:
        return read_forecasts(db, found.publication.batches if found.publication else numbers(found.batches))


def _waves(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found, until = described(workspace, as_of), as_of or dt.date.max
    with open_store(workspace) as db:
        # `epitide waves` publishes nothing, and this is the only way to see what it found.
        was_asked_for = last_job(db, ["waves", "daily", "publish"]) == "waves" and until >= workspace.today()
        if not was_asked_for and (table := found.sound_table("waves")) is not None:
            return tables.conform(table, tables.WAVES)
        until = found.vantage.origin if found.is_current and found.vantage and not was_asked_for else until
        return read_waves(db, until, trials=found.publication is None)


def _trends(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found = described(workspace, as_of)
    if (table := found.sound_table("trends")) is not None:
        return tables.conform(table, tables.TRENDS)
    return indicators_of(_data(workspace, found, as_of)).trends


def _outbreaks(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found = described(workspace, as_of)
    with suppress(FileNotFoundError):  # An earlier release published none.
        if (table := found.sound_table("outbreaks")) is not None:
            return tables.conform(table, tables.OUTBREAKS)
    return indicators_of(_data(workspace, found, as_of)).outbreaks


def _problems(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    """A publication's. Without a day, also those that the sources have now, with their addresses."""
    found = described(workspace, as_of)
    with open_store(workspace) as db:
        of_sources = tables.problem_table(source_problems(db, load_catalog(workspace.config).sources))
    if (table := found.sound_table("problems")) is not None:
        published = tables.conform(table, tables.PROBLEMS)
        others = published[~published["detail"].isin(without_addresses(of_sources)["detail"])]
        return published if as_of else pd.concat([of_sources, others], ignore_index=True)
    if not has_data(workspace, day_or_today(workspace, as_of)):
        return of_sources
    data = _data(workspace, found, as_of)
    with open_store(workspace) as db:
        return current_problems(db, data, found.batches)


def _data(workspace: Workspace, found: Described, as_of: dt.date | None) -> KnownData:
    return KnownData(workspace, (found.is_current and found.vantage) or choose_vantage(workspace, as_of))


def _weights(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    found = described(workspace, as_of)
    with open_store(workspace) as db:
        return read_weights(db, dt.date.min, as_of or dt.date.max, numbers(found.batches))


def _scores(workspace: Workspace, as_of: dt.date | None) -> pd.DataFrame:
    with open_store(workspace) as db:
        scores = read_scores(db, before=as_of or dt.date.max)
    # A workspace of one backtest with `--model` has nothing to keep it apart from, and scripts know it as a replay.
    is_one_trial = (scores["mode"] == "trial").all() and scores["members"].nunique() == 1
    return scores.assign(mode="replay") if is_one_trial else scores


EXPORTS: dict[str, Callable[[Workspace, dt.date | None], pd.DataFrame]] = {
    "deliveries": _deliveries,
    "observations": _observations,
    "versions": _versions,
    "nowcasts": _nowcasts,
    "forecasts": _forecasts,
    "paths": _paths,
    **{name: partial(_projection, name) for name in tables.PROJECTIONS},
    "rises": _rises,
    "waves": _waves,
    "outbreaks": _outbreaks,
    **{name: partial(_seasons, name) for name in SEASON_TABLES},
    "trends": _trends,
    "weights": _weights,
    "scores": _scores,
    "problems": _problems,
}


def export_table(workspace: Workspace, name: str, as_of: dt.date | None) -> pd.DataFrame:
    if name not in EXPORTS:
        raise InputError(f"There is no table '{name}'. {suggest(name, EXPORTS)}")
    return split_keys(EXPORTS[name](workspace, as_of))
