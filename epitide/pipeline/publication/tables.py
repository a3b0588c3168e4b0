"""The stored results and problems, in the form in which they may be published."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Final

import pandas as pd

from epitide.models.ensemble.probabilities import rise_probabilities, threshold_crossings
from epitide.pipeline.known_data import KnownData
from epitide.problems import Problem
from epitide.reports.site.pages.news import recent_values
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.weeks import latest_weeks
from epitide.storage.batches import Batch
from epitide.storage.database.connection import Database
from epitide.storage.problems import read_problems
from epitide.tables import problem_table
from epitide.vocabulary import WEEKDAYS

# A URL, or the folders of an absolute path.
_ADDRESS: Final = re.compile(r"\b[a-z][a-z0-9+.-]*://\S*[^\s.,:;)'\"]|(?<![^\s'\"(])/[^;:'\"\n]*/")


class PublicTables:
    """Files are written from `tables` and `manifest`. Pages also use `panels`, `forecasts` and `scores`."""

    def __init__(self, data: KnownData, stored: Mapping[str, pd.DataFrame], manifest: Mapping[str, Any]) -> None:
        config = data.workspace.config
        rates = [name for name, signal in data.catalog.signals.items() if signal.kind == "rate"]
        parts = data.regions.dropna(subset="parent")
        parents = dict(zip(parts["region"], parts["parent"], strict=True))
        totals = {*parents.values(), *data.regions["region"][data.regions["aggregate"]]}
        self.small_counts = small = SmallCounts(config.publishing.hide_counts_below, rates, totals, parents)
        self.panels = [small.in_panel(panel, WEEKDAYS.index(config.forecast.week_ends)) for panel in data.panels]
        self.forecasts = small.drawn_forecasts(stored["forecasts"])
        self.scores = small.in_scores(stored["scores"])
        derived = {
            "problems": without_addresses(stored["problems"]),
            "crossings": threshold_crossings(stored["forecasts"], config.thresholds, data.regions),
            "recent": recent_values(self.panels, data.vantage.origin),
        }
        self.tables = small.in_tables({**stored, **derived}, self.panels)
        # Made from what may be shown, since a probability and the quantiles beside it give away its reference.
        references = small.blanked(latest_weeks(self.panels), ["reference"])
        self.tables["rises"] = rise_probabilities(self.tables["forecasts"], references)
        self.manifest: dict[str, Any] = small.in_manifest(dict(manifest))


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
        carried = [problem for problem in of_forecasts if problem.region not in (None, *batch.regions)]
        of_forecasts = carried + read_problems(db, "forecast", [batch.batch])
    of_waves = read_problems(db, "waves", [data.vantage.origin])
    return problem_table([*source_problems(db, data.catalog.sources), *data.problems, *of_waves, *of_forecasts])


def source_problems(db: Database, sources: Collection[str]) -> list[Problem]:
    return [problem for stage in ("fetch", "delivery", "reading") for problem in read_problems(db, stage, sources)]
