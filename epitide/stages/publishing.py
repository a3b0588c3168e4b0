"""Publishing one origin: the tables, the snapshot, the manifest and the pages, all at once or not at all."""

import datetime as dt
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epitide import __version__
from epitide.errors import InputError
from epitide.reports.content import Content
from epitide.reports.site import write_site
from epitide.reports.tables import is_projection, long_forecasts, write_csv, write_parquet
from epitide.stages.known_data import KnownData
from epitide.stages.problems import current_problems
from epitide.stages.scoring import published_scores
from epitide.stages.trends import current_trends
from epitide.storage import publications
from epitide.storage.database import Database, open_store
from epitide.storage.deliveries import last_delivery
from epitide.storage.files import digest, move_into_place, scratch_folder
from epitide.storage.forecasts import Batch, current_batches, read_forecasts
from epitide.storage.snapshot import SNAPSHOT_NAME, write_snapshot
from epitide.storage.waves import read_waves
from epitide.storage.weights import read_weights
from epitide.vocabulary import ENSEMBLE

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


def publish(data: KnownData) -> Published:
    """Publish what is stored for the data's origin. Equal content is published once, and `latest` never goes back."""
    workspace, origin = data.workspace, data.vantage.origin
    with open_store(workspace) as db:
        batches = current_batches(db, origin)
        if not batches or batches[-1].origin_date != origin:
            raise InputError(f"No forecast has been made from {origin}. Make one with `epitide run`.")
        stored = _read_tables(db, data, batches)
        manifest = _manifest(db, data, batches) | {"projection": _projection(stored["forecasts"])}
    forecasts, kinds = stored["forecasts"], stored["problems"]["kind"]
    if forecasts.empty:
        reasons = stored["problems"]["detail"][kinds.isin(["no_forecast", "model_failed"])].unique()[:3]
        raise InputError(f"No region can be forecast from {origin}, so nothing was published. {' '.join(reasons)}")
    name = f"{origin}-{_digest_content(data, stored, manifest)}"
    folder = workspace.published / name
    if is_new := not folder.exists():
        with scratch_folder(workspace) as scratch:
            _write(scratch / name, data, batches[-1], stored, {"publication": name, **manifest})
            move_into_place(scratch / name, folder)
    with open_store(workspace) as db:
        publications.record_publication(db, name, origin)
    if is_latest := origin >= (publications.latest_origin(workspace) or origin):
        publications.point_latest_at(workspace, name)
    return Published(
        page=(workspace.latest if is_latest else folder) / "index.html",
        origin=origin,
        is_new=is_new,
        is_latest=is_latest,
        regions_forecast=forecasts["region"][forecasts["model"] == ENSEMBLE].nunique(),
        series_without_forecast=int((kinds == "no_forecast").sum()),
        series_on_fallback=int((kinds == "fallback").sum()),
    )


def _read_tables(db: Database, data: KnownData, batches: list[Batch]) -> dict[str, pd.DataFrame]:
    origin = data.vantage.origin
    return {
        "forecasts": read_forecasts(db, batches),
        "waves": read_waves(db, origin),
        "trends": current_trends(data),
        "weights": read_weights(db, origin - dt.timedelta(days=ACCURACY_DAYS), origin),
        **published_scores(db, origin - dt.timedelta(days=ACCURACY_DAYS), origin),
        "problems": current_problems(db, data),
        "regions": data.regions,
    }


def _manifest(db: Database, data: KnownData, batches: list[Batch]) -> dict[str, Any]:
    deliveries = []
    for source in data.catalog.sources:
        delivery = last_delivery(db, source, data.vantage.known_on) or last_delivery(db, source, dt.date.max)
        if delivery:
            deliveries.append(
                {key: getattr(delivery, key) for key in ("source", "delivery", "as_of", "path", "sha256")}
            )
    return {
        "origin_date": data.vantage.origin,
        "known_on": batches[-1].known_on,
        "mode": batches[-1].mode,
        "revised": batches[-1].revised,
        "simulated": any(source.simulated for source in data.catalog.sources.values()),
        "newest_observation": data.newest_observation,
        "package_version": __version__,
        "deliveries": deliveries,
        "models": [
            {"origin_date": batch.origin_date, "regions": batch.regions or "all", "versions": batch.model_versions}
            for batch in batches
        ],
        "overrides": [override.model_dump(mode="json", exclude_none=True) for override in data.overrides],
        # Addresses and headers stay out, because they can hold tokens and a publication is passed around.
        "config": data.workspace.config.model_dump(
            mode="json",
            exclude={
                "sources": {"__all__": {"location", "mirrors", "headers"}},
                "presets": {"__all__": {"mirrors"}},
                "overrides": True,
            },
        ),
    }


def _projection(forecasts: pd.DataFrame) -> dict[str, dt.date] | None:
    """The span of the targets that are too far ahead to be called forecasts, if there are any."""
    dates = forecasts["target_date"][is_projection(forecasts)]
    return {"first_target_date": dates.min().date(), "last_target_date": dates.max().date()} if len(dates) else None


def _digest_content(data: KnownData, stored: dict[str, pd.DataFrame], manifest: dict[str, Any]) -> str:
    rows = (pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes() for table in stored.values())
    return digest(data.digests, manifest["config"], manifest["overrides"], __version__, *rows)[:8]


def _write(
    folder: Path, data: KnownData, batch: Batch, stored: dict[str, pd.DataFrame], manifest: dict[str, Any]
) -> None:
    folder.mkdir()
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
    content = Content(
        title=data.workspace.config.title,
        origin=batch.origin_date,
        mode=batch.mode,
        revised=batch.revised,
        simulated=manifest["simulated"],
        published_at=now,
        newest_observation=data.newest_observation,
        credits=list(dict.fromkeys(source.credit for source in data.catalog.sources.values() if source.credit)),
        panels=data.panels,
        regions=data.regions,
        forecasts=forecasts,
        waves=stored["waves"],
        accuracy=stored["accuracy"],
        accuracy_days=ACCURACY_DAYS,
        problems=stored["problems"],
        downloads={name: [f"{name}.csv", f"{name}.parquet"] for name in stored},
    )
    write_site(content, folder)
