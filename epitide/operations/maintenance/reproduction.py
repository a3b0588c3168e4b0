"""Making a publication's forecasts again from its manifest, in a copy of the store, and comparing the two."""

import datetime as dt
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.base import parse_settings
from epitide.errors import EpitideError, InputError
from epitide.models.contract import FittedModel, Forecaster
from epitide.models.execution.prediction import forecast_panel
from epitide.models.execution.saving import from_bytes
from epitide.models.registry import forecaster_class
from epitide.operations.maintenance.rollback import find_publication
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.manifest import restored_config
from epitide.pipeline.train import Contexts
from epitide.reports.exports.tables import long_forecasts
from epitide.storage import publications
from epitide.storage.database.connection import open_store
from epitide.storage.database.copying import copy_store, turn_back
from epitide.storage.deliveries import list_deliveries
from epitide.storage.files import digest, keeping_files, naming_a_full_disk
from epitide.storage.fits import model_file
from epitide.storage.recipes import read_recipe
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace

# Forecasts are stored with seven digits, and another processor may round the last of them differently.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Reproduction:
    """`differing` counts, by model, the quantiles that changed or that only one side has."""

    publication: str
    package_version: str
    quantiles: int
    differing: dict[str, int]
    largest_difference: float


class _Past(Workspace):
    """A scratch workspace whose clock and config are those of one batch."""

    def __init__(self, root: Path, batch: dict[str, Any]) -> None:
        super().__init__(root, restored_config(batch["config"]))
        self.vantage = Vantage(*(dt.date.fromisoformat(batch[key]) for key in ("origin_date", "known_on")))
        self._is_live = batch["mode"] == "live"

    def today(self) -> dt.date:
        return self.vantage.origin if self._is_live else self.vantage.known_on + dt.timedelta(days=1)


def reproduce(workspace: Workspace, wanted: str | None = None) -> Reproduction:
    """Nothing is fetched or fitted, and the workspace is left as it was. Today's config plays no part."""
    with naming_a_full_disk(workspace.root), keeping_files(workspace):
        with open_store(workspace) as db:
            ledger, stored = publications.list_publications(db, workspace), list_deliveries(db)
        folder = workspace.published / find_publication(ledger, wanted).publication if wanted else workspace.latest
        folder = folder.resolve()
        if (manifest := publications.read_manifest(folder)) is None:
            raise InputError(f"{folder} holds no publication. Make one with `epitide run`.")
        if manifest["config"].get("publishing", {}).get("hide_counts_below"):  # The overrides' values are withheld.
            with open_store(workspace) as db:
                manifest["models"] = [batch | read_recipe(db, batch["batch"]) for batch in manifest["models"]]
        digests = {delivery.delivery: delivery.sha256 for delivery in stored}
        for delivery in manifest["deliveries"]:
            if digests.get(delivery["delivery"]) != delivery["sha256"]:
                raise EpitideError(f"The store lacks the delivery {delivery['path']}. Restore it from a backup.")
        regions, remade = pd.read_parquet(folder / "regions.parquet"), tables.empty(tables.FORECASTS)
        with _scratch(workspace) as root:
            copy_store(workspace, Workspace(root))
            # Newest first, so that one copy can be turned further and further back.
            by_batch = {
                batch["batch"]: _remake(workspace, _Past(root, batch), batch, regions)
                for batch in sorted(manifest["models"], key=lambda batch: -batch["batch"])
            }
        for batch in manifest["models"]:
            made = by_batch[batch["batch"]]
            remade = pd.concat([remade[~_series(remade).isin(_series(made))], made], ignore_index=True)
        return _compare(manifest, pd.read_parquet(folder / "forecasts.parquet"), long_forecasts(remade))


@contextmanager
def _scratch(workspace: Workspace) -> Iterator[Path]:
    """Apart from a run's scratch folders, which the next run would clear while this is at work."""
    root = workspace.private / "reproduction"
    shutil.rmtree(root, ignore_errors=True)
    try:
        yield root
    finally:
        shutil.rmtree(root, ignore_errors=True)


def _remake(workspace: Workspace, past: _Past, batch: dict[str, Any], regions: pd.DataFrame) -> pd.DataFrame:
    with open_store(past) as db:
        turn_back(db, batch["last_delivery"], batch["batch"], regions)
    data = KnownData(past, past.vantage)
    contexts, parts = Contexts(data), [tables.empty(tables.FORECASTS)]
    for panel in data.panels:
        models = [_load(workspace, fit) for fit in batch["fits"] if fit["calendar"] == panel.calendar]
        if models:
            parts.append(forecast_panel(models, panel, contexts.of(panel)).table)
    made = pd.concat(parts, ignore_index=True)
    return made if batch["regions"] == "all" else made[made["region"].isin(batch["regions"])]


def _load(workspace: Workspace, fit: dict[str, Any]) -> tuple[Forecaster, FittedModel]:
    path = model_file(workspace, fit["model"], fit["version"])
    if not path.is_file() or digest(content := path.read_bytes()) != fit["version"]:
        raise EpitideError(f"The saved model {path} is missing or damaged. Restore it from a backup.")
    where = f"The manifest's settings of '{fit['model']}'"
    return parse_settings(forecaster_class(fit["model"]), fit["settings"], where), from_bytes(content)


def _series(forecasts: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(forecasts[["region", "signal"]])


def _compare(manifest: dict[str, Any], published: pd.DataFrame, remade: pd.DataFrame) -> Reproduction:
    types = {column: tables.FORECASTS[column] for column in tables.FORECAST_KEY} | {"quantile": "float64"}
    sides = [table[[*types, "value"]].astype(types) for table in (published, remade)]
    both = sides[0].merge(sides[1], how="outer", on=list(types), indicator=True)
    both = both[both["value_x"].notna() | (both["_merge"] != "both")]  # A hidden count is published as a blank.
    differs = ~np.isclose(both["value_x"], both["value_y"], rtol=TOLERANCE, atol=TOLERANCE)
    return Reproduction(
        publication=manifest["publication"],
        package_version=manifest["package_version"],
        quantiles=len(both),
        differing={str(model): int(count) for model, count in both["model"][differs].value_counts().items()},
        largest_difference=float((both["value_x"] - both["value_y"]).abs().max()),
    )
