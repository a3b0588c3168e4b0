"""A publication's manifest: what it was made from, without anything secret."""

import datetime as dt
from typing import Any, Final

from epitide import __version__
from epitide.config.base import parse_settings
from epitide.config.schema import Config
from epitide.pipeline.known_data import KnownData
from epitide.storage.batches import Batch, read_recipe
from epitide.storage.database.connection import Database
from epitide.storage.deliveries import last_delivery

# A publication is passed around, and addresses and headers can hold tokens. So a section is shown only if listed here.
_DATA: Final = {"timezone", "presets", "sources", "signals", "quality", "calendar", "forecast"}
_SHOWN: Final = {
    *_DATA,
    "title",
    "publishing",
    "training",
    "tuning",
    "trend",
    "waves",
    "thresholds",
    "late_data",
    "models",
}
_WORKING: Final = {"quality", "calendar", "forecast", "training", "waves", "overrides", "models", "thresholds"}
_ADDRESSES: Final[dict[str, Any]] = {
    "sources": {"__all__": {"location", "mirrors", "headers"}},
    "presets": {"__all__": {"mirrors"}},
    "training": {"dask"},
}


def build_manifest(db: Database, data: KnownData, batches: list[Batch]) -> dict[str, Any]:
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
            {
                "origin_date": batch.origin_date,
                "known_on": batch.known_on,
                "mode": batch.mode,
                "members": batch.members,
                "regions": batch.regions or "all",
                "versions": batch.model_versions,
                **read_recipe(db, batch.batch),
            }
            for batch in batches
        ],
        "overrides": [override.model_dump(mode="json", exclude_none=True) for override in data.overrides],
        "config": data.workspace.config.model_dump(mode="json", include=_SHOWN, exclude=_ADDRESSES),
    }


def forecasting_config(config: Config) -> dict[str, Any]:
    """The keys that were set and that decide which panels and targets the models get."""
    return config.model_dump(mode="json", include={*_DATA, "overrides"}, exclude=_ADDRESSES, exclude_unset=True)


def restored_config(kept: dict[str, Any]) -> Config:
    """The inverse of `forecasting_config`, for a workspace that fetches nothing."""
    sources = {name: {"location": "withheld", **source} for name, source in kept.get("sources", {}).items()}
    return parse_settings(Config, kept | {"sources": sources}, "The manifest's config")


def working_config(config: Config) -> dict[str, Any]:
    """The keys that were set and that decide what a run makes of its data, to do that run again after a correction."""
    return config.model_dump(mode="json", include=_WORKING, exclude=_ADDRESSES, exclude_unset=True)


def with_working_config(present: Config, then: dict[str, Any]) -> Config:
    """The inverse. Sources and signals are declared as they are now, since that may be the correction."""
    return parse_settings(Config, present.model_dump(exclude=_WORKING, exclude_unset=True) | then, "An earlier config")
