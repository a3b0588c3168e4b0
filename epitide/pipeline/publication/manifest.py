"""A publication's manifest, tables and problems, in the form in which they may be published: with nothing secret."""

import datetime as dt
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Final

import pandas as pd

from epitide import __version__
from epitide.config.base import parse_settings
from epitide.config.schema import Config
from epitide.models.ensemble.probabilities import rise_probabilities, threshold_crossings
from epitide.models.evaluation.scores import summarise_scores
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.paths import with_chance_by_then
from epitide.pipeline.publication.history import earlier_forecasts, observations, recent_values
from epitide.pipeline.publication.unused_events import unused_events
from epitide.problems import Problem
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.weeks import latest_weeks
from epitide.storage.batches import Batch, read_recipe
from epitide.storage.database.connection import Database, open_store
from epitide.storage.deliveries import last_delivery
from epitide.storage.problems import read_problems
from epitide.strata import region_of
from epitide.tables import problem_table
from epitide.vocabulary import WEEKDAYS

# A publication is passed around, and addresses and headers can hold tokens. So a section is shown only if listed here.
_DATA: Final = {"timezone", "presets", "sources", "signals", "quality", "calendar", "forecast"}
_SHOWN: Final = {
    *_DATA,
    "title",
    "language",
    "publishing",
    "training",
    "tuning",
    "trend",
    "waves",
    "outbreaks",
    "seasons",
    "thresholds",
    "scenarios",
    "occupancy",
    "late_data",
    "models",
}
_WORKING: Final = {
    "quality",
    "calendar",
    "forecast",
    "training",
    "waves",
    "outbreaks",
    "seasons",
    "overrides",
    "models",
    "thresholds",
}
_ADDRESSES: Final[dict[str, Any]] = {
    "sources": {"__all__": {"location", "mirrors", "headers"}},
    "presets": {"__all__": {"mirrors"}},
    "training": {"dask"},
}

# A URL, or the folders of an absolute path.
_ADDRESS: Final = re.compile(r"\b[a-z][a-z0-9+.-]*://\S*[^\s.,:;)'\"]|(?<![^\s'\"(])/[^;:'\"\n]*/")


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


class PublicTables:
    """Files are written from `tables`, `history` and `manifest`. Pages also use the rest."""

    def __init__(self, data: KnownData, stored: Mapping[str, pd.DataFrame], manifest: Mapping[str, Any]) -> None:
        config = data.workspace.config
        rates = [name for name, signal in data.catalog.signals.items() if signal.kind == "rate"]
        parts = data.regions.dropna(subset="parent")
        parents = dict(zip(parts["region"], parts["parent"], strict=True))
        aggregates = set(data.regions["region"][data.regions["aggregate"]])
        small = SmallCounts(config.publishing.hide_counts_below, rates, aggregates, parents)
        self.panels, small = small.in_panels(data.panels, WEEKDAYS.index(config.forecast.week_ends))
        self.small_counts = small
        self.forecasts = small.drawn_forecasts(stored["forecasts"])
        self.scores = small.in_scores(stored["scores"])
        crossings = threshold_crossings(stored["forecasts"], config.thresholds, data.regions)
        derived = {
            "problems": without_addresses(stored["problems"]),
            "crossings": with_chance_by_then(crossings, stored["forecasts"], data.panels, manifest["models"][-1]),
            "recent": recent_values(self.panels, data.vantage.origin),
        }
        if small.below:  # A summary of all the scores, less those that are shown, would give the others.
            ahead = self.scores[self.scores["horizon"] > 0]
            derived["accuracy"] = summarise_scores(ahead, ["signal", "period", "mode", "revised"])
        shown = small.in_tables({**stored, **derived}, self.panels)
        # Made from what may be shown, since a probability and the quantiles beside it give away its reference.
        rises = rise_probabilities(shown["forecasts"], latest_weeks(self.panels))
        # Read-only, so that no table joins later and goes round `in_tables`.
        self.tables = MappingProxyType(shown | small.in_tables({"rises": rises}, self.panels))
        self.manifest: dict[str, Any] = small.in_manifest(dict(manifest))
        with open_store(data.workspace) as db:
            self.earlier = earlier_forecasts(db, data)

    def history(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """A long table comes in several pieces."""
        for piece in observations(self.panels):
            yield from self.small_counts.in_tables({"observations": piece}, self.panels).items()
        yield from self.small_counts.in_tables({"earlier_forecasts": self.earlier}, self.panels).items()


def without_addresses(problems: pd.DataFrame) -> pd.DataFrame:
    """A failed fetch names where it looked. A publication is passed around, and an address can hold a token."""
    of_fetches = problems["detail"][problems["kind"].str.startswith("source_")]
    shown = problems.copy()
    shown.loc[of_fetches.index, "detail"] = [_ADDRESS.sub("…", detail) for detail in of_fetches]
    return shown


def current_problems(db: Database, data: KnownData, batches: Sequence[Batch]) -> pd.DataFrame:
    """Those of the sources, waves and forecasts, which are stored, and the adjustments, which follow the data."""
    of_forecasts: list[Problem] = []
    for batch in batches:
        carried = [one for one in of_forecasts if one.region and region_of(one.region) not in batch.regions]
        of_forecasts = carried + read_problems(db, "forecast", [batch.batch])
    if batches:
        of_forecasts += unused_events(data.panels, batches[-1].members)
    of_waves = read_problems(db, "waves", [data.vantage.origin])
    return problem_table([*source_problems(db, data.catalog.sources), *data.problems, *of_waves, *of_forecasts])


def source_problems(db: Database, sources: Collection[str]) -> list[Problem]:
    return [problem for stage in ("fetch", "delivery", "reading") for problem in read_problems(db, stage, sources)]
