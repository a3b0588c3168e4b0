"""Publishing one origin: the tables, the snapshot, the manifest and the pages, all at once or not at all."""

import datetime as dt
import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epitide import __version__
from epitide.errors import InputError
from epitide.models.caveats import caveats_of
from epitide.pipeline.freshness import late_sources
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.problems import current_problems
from epitide.pipeline.publication.manifest import build_manifest, content_config
from epitide.pipeline.publication.site_content import site_content
from epitide.pipeline.publication.tables import Edition
from epitide.pipeline.score import published_scores
from epitide.pipeline.trends import current_trends
from epitide.problems import ProblemKind
from epitide.reports.exports.tables import is_projection, long_forecasts, write_csv, write_parquet
from epitide.reports.site.writing import write_site
from epitide.storage import publications
from epitide.storage.database.connection import Database, open_store
from epitide.storage.database.snapshot import SNAPSHOT_NAME, write_snapshot
from epitide.storage.files import digest, move_into_place, scratch_folder
from epitide.storage.forecasts import Batch, current_batches, read_forecasts
from epitide.storage.waves import read_wave_events, read_waves
from epitide.storage.weights import read_weights
from epitide.vocabulary import ENSEMBLE

logger = logging.getLogger(__name__)

ACCURACY_DAYS = 84


@dataclass(frozen=True)
class Published:
    page: Path
    origin: dt.date
    is_new: bool
    is_latest: bool
    regions_forecast: int
    series_without_forecast: int
    series_on_fallback: int
    is_withdrawn: bool = False
    """A rollback withdrew this content, so it is not the latest."""


def publish(data: KnownData) -> Published:
    """Publish what is stored for the data's origin. Equal content is published once, and `latest` never goes back."""
    workspace, origin = data.workspace, data.vantage.origin
    with open_store(workspace) as db:
        batches = current_batches(db, origin)
        if not batches or batches[-1].origin_date != origin:
            raise InputError(f"No forecast has been made from {origin}. Make one with `epitide run`.")
        stored = _read_tables(db, data, batches)
        manifest = build_manifest(db, data, batches) | {"projection": _projection(stored["forecasts"])}
    manifest["caveats"] = caveats_of([*stored["forecasts"]["model"].unique(), *stored["accuracy"]["model"].unique()])
    manifest["stale"] = late_sources(workspace) if data.vantage.known_on == workspace.today() else []
    forecasts, kinds = stored["forecasts"], stored["problems"]["kind"]
    if forecasts.empty:
        reasons = stored["problems"]["detail"][
            kinds.isin([ProblemKind.NO_FORECAST, ProblemKind.MODEL_FAILED])
        ].unique()[:3]
        raise InputError(f"No region can be forecast from {origin}, so nothing was published. {' '.join(reasons)}")
    name = f"{origin}-{_digest_content(data, stored, manifest)}"
    folder = workspace.published / name
    if is_new := not folder.exists():
        with scratch_folder(workspace) as scratch:
            _write(scratch / name, data, Edition(data, stored, {"publication": name, **manifest}))
            move_into_place(scratch / name, folder)
    with publications.moving_latest(workspace):
        with open_store(workspace) as db:
            is_withdrawn = publications.record_publication(db, name, origin, digest(_rows(forecasts)))
            if is_latest := not is_withdrawn and origin >= (publications.latest_origin(workspace) or origin):
                publications.mark_shown(db, name)
        if is_latest:
            publications.point_latest_at(workspace, name)
    if is_withdrawn:
        logger.warning("These forecasts were rolled back, and stay so. `epitide rollback %s` shows them again.", name)
    return Published(
        page=(workspace.latest if is_latest else folder) / "index.html",
        origin=origin,
        is_new=is_new,
        is_latest=is_latest,
        regions_forecast=forecasts["region"][forecasts["model"] == ENSEMBLE].nunique(),
        series_without_forecast=int((kinds == ProblemKind.NO_FORECAST).sum()),
        series_on_fallback=int((kinds == ProblemKind.FALLBACK).sum()),
        is_withdrawn=is_withdrawn,
    )


def _read_tables(db: Database, data: KnownData, batches: list[Batch]) -> dict[str, pd.DataFrame]:
    origin = data.vantage.origin
    events = read_wave_events(db)
    return {
        "forecasts": read_forecasts(db, batches),
        "waves": read_waves(db, origin),
        "wave_events": events[events["origin_date"] <= pd.Timestamp(origin)],
        "trends": current_trends(data),
        "weights": read_weights(db, origin - dt.timedelta(days=ACCURACY_DAYS), origin),
        **published_scores(db, origin - dt.timedelta(days=ACCURACY_DAYS), origin),
        "problems": current_problems(db, data),
        "regions": data.regions,
    }


def _projection(forecasts: pd.DataFrame) -> dict[str, dt.date] | None:
    """The span of the targets that are too far ahead to be called forecasts, if there are any."""
    dates = forecasts["target_date"][is_projection(forecasts)]
    return {"first_target_date": dates.min().date(), "last_target_date": dates.max().date()} if len(dates) else None


def _digest_content(data: KnownData, stored: dict[str, pd.DataFrame], manifest: dict[str, Any]) -> str:
    # The reasons for staleness give an age, which must not make a new publication of the same content every day.
    labels = content_config(data.workspace.config), manifest["overrides"], len(manifest["stale"])
    return digest(data.digests, *labels, __version__, *map(_rows, stored.values()))[:8]


def _rows(table: pd.DataFrame) -> bytes:
    return pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()


def _write(folder: Path, data: KnownData, edition: Edition) -> None:
    folder.mkdir()
    stored, manifest = edition.tables, edition.manifest
    forecasts = stored["forecasts"]
    for name, table in stored.items():
        with (folder / f"{name}.parquet").open("wb") as file:
            write_parquet(long_forecasts(table) if name == "forecasts" else table, file)
        with (folder / f"{name}.csv").open("wb") as file:
            # Every member's quantiles would make the CSV too long for a spreadsheet.
            write_csv(long_forecasts(table[table["model"] == ENSEMBLE]) if name == "forecasts" else table, file)
    others = {name: table for name, table in stored.items() if name != "forecasts"}
    write_snapshot(folder / SNAPSHOT_NAME, {"forecast_quantiles": forecasts, **others})
    now = dt.datetime.now(dt.UTC).replace(microsecond=0)
    text = json.dumps({**manifest, "published_at": now.isoformat()}, indent=2, default=str)
    (folder / publications.MANIFEST_NAME).write_text(text + "\n", encoding="utf-8")
    write_site(site_content(data, edition, folder, now, ACCURACY_DAYS), folder)
