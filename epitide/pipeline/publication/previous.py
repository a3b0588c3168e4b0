"""The publication that the present one is compared with."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

import pandas as pd

from epitide import tables
from epitide.models.ensemble.probabilities import CROSSINGS
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.tables import PublicTables
from epitide.reports.site.content import Previous
from epitide.reports.site.pages.forecast_changes import RECENT
from epitide.reports.site.wording import listed, percent
from epitide.storage import publications
from epitide.storage.database.connection import Database
from epitide.storage.forecasts import ensemble_forecasts
from epitide.vocabulary import BASELINE, ENSEMBLE

_NOTABLE_WEIGHT: Final = 0.05


def previous_folder(db: Database, data: KnownData) -> Path | None:
    """The last one shown of an earlier origin, so a second run of one morning still compares with yesterday."""
    ledger = publications.list_publications(db, data.workspace)
    found = publications.shown_before([one for one in ledger if one.origin_date < data.vantage.origin], None)
    return data.workspace.published / found.publication if found else None


def read_previous(db: Database, folder: Path, data: KnownData, public: PublicTables) -> Previous | None:
    """None if its files are gone or damaged, which must not stop today's publication."""
    schemas = {"recent": RECENT, "trends": tables.TRENDS, "waves": tables.WAVES, "crossings": CROSSINGS}
    try:
        manifest = publications.read_manifest(folder)
        read = {
            name: tables.conform(pd.read_parquet(folder / f"{name}.parquet"), kind) for name, kind in schemas.items()
        }
    except (OSError, ValueError):
        return None
    if manifest is None:
        return None
    origin = dt.date.fromisoformat(manifest["origin_date"])
    made = ensemble_forecasts(db, [batch["batch"] for batch in manifest["models"]])
    is_compared = (made["period"] == "week") | (made["target_date"] < pd.Timestamp(data.vantage.origin))
    medians = made.loc[is_compared, ["region", "signal", "target_date", "period", "q500"]]
    changes = _model_changes(manifest, public.manifest) + _weight_changes(public.tables["weights"], origin)
    return Previous(origin, public.small_counts.stood_in(medians, ["q500"]), **read, model_changes=changes)


def _model_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    then, now = (
        {fit["model"]: fit for fit in manifest["models"][-1]["fits"] if fit["model"] not in (BASELINE, ENSEMBLE)}
        for manifest in (before, after)
    )
    both = [model for model in now if model in then]
    groups = {
        "Added": [model for model in now if model not in then],
        "No longer used": [model for model in then if model not in now],
        "New settings": [model for model in both if now[model]["settings"] != then[model]["settings"]],
        "Fitted afresh": [model for model in both if now[model]["trained_on"] != then[model]["trained_on"]],
    }
    return [f"{what}: {listed(models, len(models))}." for what, models in groups.items() if models]


def _weight_changes(weights: pd.DataFrame, origin: dt.date) -> list[str]:
    """The largest shift, if it is worth a mention."""
    then, now = (
        weights[weights["origin_date"] == day].groupby(["signal", "model"])["weight"].mean()
        for day in (pd.Timestamp(origin), weights["origin_date"].max())
    )
    shifts = pd.DataFrame({"then": then, "now": now, "shift": (now - then).abs()}).reset_index()
    return [
        f"The weight of {row['model']} for {row['signal']} went from {percent(100 * row['then'])} "
        f"to {percent(100 * row['now'])}."
        for row in shifts[shifts["shift"] >= _NOTABLE_WEIGHT].nlargest(1, "shift").to_dict("records")
    ]
