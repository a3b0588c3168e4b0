"""Publishing one origin: the tables, the snapshot, the manifest and the pages, all at once or not at all."""

import datetime as dt
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from epitide.errors import InputError
from epitide.fingerprint import digest, fingerprint
from epitide.models.registry import caveats_of
from epitide.pipeline.analyses import dispensable
from epitide.pipeline.indicators import indicators_of
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import late_sources
from epitide.pipeline.publication.boundaries import published_boundaries
from epitide.pipeline.publication.database import database_pieces
from epitide.pipeline.publication.downloads import cut_files, write_downloads
from epitide.pipeline.publication.manifest import PublicTables, build_manifest, current_problems
from epitide.pipeline.publication.site_content import site_content
from epitide.pipeline.scenarios import with_projections
from epitide.pipeline.score import published_scores
from epitide.pipeline.seasons import SEASON_TABLES, published_seasons
from epitide.problems import Problem, ProblemKind
from epitide.reports.exports.tables import is_projection
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.writing import write_site
from epitide.storage import publications
from epitide.storage.batches import Batch, completing, list_batches, numbers
from epitide.storage.database.connection import Database, open_store
from epitide.storage.database.snapshot import SNAPSHOT_NAME, write_snapshot
from epitide.storage.files import move_into_place, share_unchanged, staging_folder
from epitide.storage.forecasts import coded_forecasts, read_weights
from epitide.storage.waves import read_wave_events, read_waves
from epitide.strata import region_of, split_keys
from epitide.tables import OUTBREAKS, PROJECTIONS, Schema, coded, empty, problem_table
from epitide.translation import speaking
from epitide.vocabulary import ENSEMBLE

logger = logging.getLogger(__name__)

ACCURACY_DAYS = 84
# A longer table is written faster for being coded first.
_LONG_ROWS = 20_000
# With more, the files are finished before the pages are begun, so that the memory of the two does not add up.
_MOST_ROWS_BESIDE_PAGES = 8_000_000

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Published:
    page: Path
    origin: dt.date
    is_new: bool
    is_latest: bool
    regions_forecast: int
    series_without_forecast: int
    series_on_fallback: int
    is_rolled_back: bool
    """A rollback hid this content, so it is not the latest."""
    batches: list[int]
    failed_models: Sequence[str] = ()
    """A sentence for each member that took no part."""
    failed_analyses: Sequence[str] = ()


def publishable_batch(data: KnownData) -> Batch:
    """The newest from the data's origin, whatever it was made for."""
    with open_store(data.workspace) as db:
        batches = list_batches(db, data.vantage.origin, data.vantage.origin)
    if not batches:
        raise InputError(f"No forecast has been made from {data.vantage.origin}. Make one with `epitide run`.")
    return batches[-1]


def publish(data: KnownData, batch: Batch) -> Published:
    """Equal content is published once, and `latest` goes back only from a publication that a correction voided."""
    workspace, origin = data.workspace, data.vantage.origin
    failures: list[Problem] = []
    indicators = indicators_of(data)
    data.release_memory()
    outbreaks = _analysed(
        "Outbreak detection", {"outbreaks": OUTBREAKS}, lambda: {"outbreaks": indicators.outbreaks}, failures
    )
    data.release_memory()
    detected = {"trends": indicators.trends, **outbreaks}
    data.release_memory()
    with open_store(workspace) as db:
        batches = completing(db, batch)
        stored = _read_tables(db, data, batches, detected, failures)
        manifest = build_manifest(db, data, batches)
        manifest["projection"] = _projection(stored["forecasts"])
        voided = [one.publication for one in publications.all_publications(db) if one.voided]
    manifest["caveats"] = caveats_of([*stored["forecasts"]["model"].unique(), *stored["accuracy"]["model"].unique()])
    manifest["stale"] = late_sources(workspace) if data.vantage.known_on == workspace.today() else []
    forecasts, kinds = stored["forecasts"], stored["problems"]["kind"]
    failed_models = manifest["failed_models"] = sorted(
        set(stored["problems"]["detail"][kinds == ProblemKind.MODEL_FAILED])
    )
    if forecasts.empty:
        reasons = stored["problems"]["detail"][kinds.isin([ProblemKind.NO_FORECAST, ProblemKind.MODEL_FAILED])]
        why = " ".join(reasons.unique()[:3])
        raise InputError(f"No region can be forecast from {origin}, so nothing was published. {why}")
    project = partial(with_projections, stored, data, manifest["models"][-1])
    stored |= _analysed("The projection of scenarios and beds", PROJECTIONS, project, failures)
    if boundaries := published_boundaries(workspace, data.regions, failures):
        manifest["map"] = fingerprint(repr(boundaries))
    stored["problems"] = pd.concat([stored["problems"], problem_table(failures)], ignore_index=True)
    manifest["failed_analyses"] = [failure.detail for failure in failures]
    rows = {name: _digest_of_rows(table) for name, table in stored.items()}
    # A voided publication keeps its name and its warning, even if the corrected data gives the same content.
    name = f"{origin}-{fingerprint(data.panels, rows, _lasting(manifest), voided)[:8]}"
    folder = workspace.published / name
    if is_new := not folder.exists():
        with staging_folder(workspace) as scratch:
            _write(scratch / name, data, PublicTables(data, stored, {"publication": name, **manifest}), boundaries)
            share_unchanged(scratch / name, workspace.latest)
            move_into_place(scratch / name, folder)
    with publications.moving_latest(workspace):
        is_overtaken = origin < (publications.latest_origin(workspace) or origin)
        is_overtaken &= publications.latest_name(workspace) not in voided
        with open_store(workspace) as db:
            is_rolled_back = publications.record_publication(db, name, batches, workspace.today(), rows["forecasts"])
            if is_latest := not (is_rolled_back or is_overtaken):
                publications.mark_shown(db, name)
        if is_latest:
            publications.point_latest_at(workspace, name)
    if is_rolled_back:
        logger.warning("These forecasts were rolled back, and stay so. `epitide rollback %s` shows them again.", name)
    return Published(
        page=(workspace.latest if is_latest else folder) / "index.html",
        origin=origin,
        is_new=is_new,
        is_latest=is_latest,
        regions_forecast=len(set(map(region_of, forecasts["region"][forecasts["model"] == ENSEMBLE].unique()))),
        series_without_forecast=int((kinds == ProblemKind.NO_FORECAST).sum()),
        series_on_fallback=int((kinds == ProblemKind.FALLBACK).sum()),
        is_rolled_back=is_rolled_back,
        batches=numbers(batches),
        failed_models=failed_models,
        failed_analyses=manifest["failed_analyses"],
    )


def _analysed(
    analysis: str, schemas: Mapping[str, Schema], work: Callable[[], Tables], failures: list[Problem]
) -> Tables:
    """The tables that `work` makes, or empty ones if it fails."""
    with dispensable(analysis, failures):
        return work()
    return {name: empty(schema) for name, schema in schemas.items()}


def _read_tables(
    db: Database, data: KnownData, batches: list[Batch], detected: Tables, failures: list[Problem]
) -> Tables:
    origin = data.vantage.origin
    events, since = read_wave_events(db), origin - dt.timedelta(days=ACCURACY_DAYS)
    forecasts = coded_forecasts(db, numbers(batches))
    find_seasons = partial(published_seasons, db, data, forecasts, batches[-1].batch)
    return {
        "forecasts": forecasts,
        "waves": read_waves(db, origin),
        "wave_events": events[events["origin_date"] <= pd.Timestamp(origin)],
        **detected,
        **_analysed("The analysis of seasons", SEASON_TABLES, find_seasons, failures),
        "weights": read_weights(db, since, origin, numbers(batches)),
        **published_scores(db, since, origin),
        "problems": current_problems(db, data, batches),
        "regions": data.regions,
    }


def _projection(forecasts: pd.DataFrame) -> dict[str, dt.date] | None:
    """The span of the targets that are too far ahead to be called forecasts, if there are any."""
    dates = forecasts["target_date"][is_projection(forecasts)]
    return {"first_target_date": dates.min().date(), "last_target_date": dates.max().date()} if len(dates) else None


def _digest_of_rows(table: pd.DataFrame) -> str:
    return digest(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())


def _lasting(manifest: dict[str, Any]) -> dict[str, Any]:
    """Without what changes from day to day while the content does not: the numbers of things, and the data's age."""
    return manifest | {"deliveries": None, "models": None, "known_on": None, "stale": len(manifest["stale"])}


def _write(folder: Path, data: KnownData, public: PublicTables, boundaries: Boundaries | None) -> None:
    """Arrow and DuckDB free the interpreter, so they write their files while the pages are made."""
    folder.mkdir()
    tables = {
        name: split_keys(coded(table) if len(table) > _LONG_ROWS else table) for name, table in public.tables.items()
    }
    now = dt.datetime.now(dt.UTC).replace(microsecond=0)
    manifest = {**public.manifest, "cut_files": cut_files(tables), "published_at": now.isoformat()}
    text = json.dumps(manifest, indent=2, default=str)
    (folder / publications.MANIFEST_NAME).write_text(text + "\n", encoding="utf-8")
    data.release_memory()
    with ThreadPoolExecutor(thread_name_prefix="publish") as pool:
        files = [
            pool.submit(write_downloads, tables, folder),
            pool.submit(write_snapshot, folder / SNAPSHOT_NAME, database_pieces(tables, public.history())),
        ]
        if sum(map(len, tables.values())) > _MOST_ROWS_BESIDE_PAGES:
            wait(files)
            data.release_memory()
        with speaking(data.workspace.config.language):
            write_site(site_content(data, public, folder, now, ACCURACY_DAYS, boundaries), folder)
        for written in files:
            written.result()
