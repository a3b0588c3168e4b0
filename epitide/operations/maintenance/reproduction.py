"""Making a publication's forecasts again from its manifest, from the store as it then was, and comparing the two."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.base import parse_settings
from epitide.errors import EpitideError, InputError
from epitide.models.ensemble.combiner import Ensemble
from epitide.models.execution.fitting import Fit, from_bytes
from epitide.models.forecasting import Setup
from epitide.models.registry import forecaster_class
from epitide.operations.maintenance.retention import find_publication
from epitide.pipeline.forecast import Forecasting
from epitide.pipeline.known_data import KnownData, read_delivered
from epitide.pipeline.publication.manifest import restored_config
from epitide.reports.exports.tables import long_forecasts
from epitide.storage import publications
from epitide.storage.batches import read_recipe
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import list_deliveries
from epitide.storage.fits import model_file, read_model_file
from epitide.storage.locks import keeping_files
from epitide.storage.room import naming_a_full_disk
from epitide.strata import join_keys, region_of
from epitide.vocabulary import ENSEMBLE, Vantage
from epitide.workspace import Moment, PastWorkspace, Workspace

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


def reproduce(workspace: Workspace, wanted: str | None = None) -> Reproduction:
    """Nothing is fetched or fitted, and the workspace is left as it was. Today's config plays no part."""
    with naming_a_full_disk(workspace.root), keeping_files(workspace):
        with open_store(workspace) as db:
            ledger, stored = publications.list_publications(db, workspace), list_deliveries(db)
        folder = workspace.published / find_publication(ledger, wanted).publication if wanted else workspace.latest
        folder = folder.resolve()
        if (manifest := publications.read_manifest(folder)) is None:
            raise InputError(f"{folder} holds no publication. Make one with `epitide run`.")
        if publications.hidden_below(manifest):  # The overrides' values are withheld.
            with open_store(workspace) as db:
                manifest["models"] = [batch | read_recipe(db, batch["batch"]) for batch in manifest["models"]]
        digests = {delivery.delivery: delivery.sha256 for delivery in stored}
        for delivery in manifest["deliveries"]:
            if digests.get(delivery["delivery"]) != delivery["sha256"]:
                raise EpitideError(f"The store lacks the delivery {delivery['path']}. Restore it from a backup.")
        regions, remade = join_keys(pd.read_parquet(folder / "regions.parquet")), tables.empty(tables.FORECASTS)
        for batch in manifest["models"]:
            made = _remake(workspace, batch, regions)
            carried = remade[~tables.series_of(remade).isin(tables.series_of(made))]
            remade = pd.concat([carried, made], ignore_index=True)
        return _compare(manifest, pd.read_parquet(folder / "forecasts.parquet"), long_forecasts(remade))


def _remake(workspace: Workspace, batch: dict[str, Any], regions: pd.DataFrame) -> pd.DataFrame:
    """The first release's manifests name neither the day, the corrections nor the track record."""
    vantage = Vantage(*(dt.date.fromisoformat(batch[key]) for key in ("origin_date", "known_on")))
    today = vantage.origin if batch["mode"] == "live" else vantage.known_on + dt.timedelta(days=1)
    today = dt.date.fromisoformat(batch["today"]) if "today" in batch else today
    moment = Moment(today, batch["last_delivery"], batch.get("last_correction", 0))
    past = PastWorkspace(workspace, restored_config(batch["config"]), moment)
    delivered = read_delivered(past, vantage)
    # Regions are not versioned, so the publication's own have the last word.
    known = delivered.regions.set_index("region")
    shown = tables.conform(regions, tables.REGIONS).set_index("region")
    known.loc[known.index.isin(shown.index), "population"] = shown["population"]
    then = pd.concat([known, shown[~shown.index.isin(known.index)]]).sort_index().reset_index()
    data = KnownData(past, vantage, replace(delivered, regions=then), trust_tails="today" not in batch)

    settings = {fit["model"]: fit["settings"] for fit in batch["fits"]}
    where = "The manifest's settings of '{}'".format
    ensemble = parse_settings(Ensemble, settings.pop(ENSEMBLE), where(ENSEMBLE)) if ENSEMBLE in settings else None
    members = [parse_settings(forecaster_class(name), given, where(name)) for name, given in settings.items()]
    setup = Setup(
        members,
        ensemble,
        past.config.forecast,
        past.config.training,
        estimates_ended=batch.get("estimates_ended", False),
        rounds=batch.get("rounds", False),
    )
    step = Forecasting(data, setup, list(settings), is_trial=False, record=batch.get("track_record"))
    fits = {(fit["model"], fit["calendar"]): _load(workspace, fit, vantage.origin) for fit in batch["fits"]}
    unfitted = {(name, panel.calendar) for name in settings for panel in data.panels} - fits.keys()
    made = step.run(fits, predicted={key: {} for key in unfitted}).table
    return made if batch["regions"] == "all" else made[made["region"].map(region_of).isin(batch["regions"])]


def _load(workspace: Workspace, fit: dict[str, Any], origin: dt.date) -> Fit:
    """As one that is up to date at the origin, so that the step leaves it as it is."""
    if (content := read_model_file(workspace, fit["model"], fit["version"])) is None:
        path = model_file(workspace, fit["model"], fit["version"])
        raise EpitideError(f"The saved model {path} is missing or damaged. Restore it from a backup.")
    return Fit(from_bytes(content), origin, origin)


def _compare(manifest: dict[str, Any], published: pd.DataFrame, remade: pd.DataFrame) -> Reproduction:
    types = {column: tables.FORECASTS[column] for column in tables.FORECAST_KEY} | {"quantile": "float64"}
    sides = [join_keys(table)[[*types, "value"]].astype(types) for table in (published, remade)]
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
