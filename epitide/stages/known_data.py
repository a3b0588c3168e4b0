"""The data as it was known from one vantage. Every later stage sees the store only through this."""

import datetime as dt

import pandas as pd

from epitide.panel import Panel
from epitide.quality.aliases import apply_aliases, find_aliases, merge_regions
from epitide.quality.cleaning import clean
from epitide.quality.panels import build_panels
from epitide.quality.reported import reported_blocks
from epitide.quality.series import unadjusted_series
from epitide.quality.truths import truth_table
from epitide.sources.catalog import Catalog, load_catalog
from epitide.storage.database import open_store
from epitide.storage.files import digest
from epitide.storage.observations import known_observations
from epitide.storage.regions import read_regions
from epitide.vocabulary import Problem, Vantage
from epitide.workspace import Workspace


class KnownData:
    """A plain class, because Prefect would walk through every field of a dataclass that is passed to a task."""

    def __init__(self, workspace: Workspace, vantage: Vantage) -> None:
        self.workspace = workspace
        self.vantage = vantage
        self.catalog = load_catalog(workspace.config)
        forecast_signals = _forecast_signals(self.catalog)
        series, regions, source_problems = load_series(workspace, vantage)
        self.blocks = [clean(block) for block in reported_blocks(series, self.catalog.signals, vantage.origin)]
        self.panels, reasons = build_panels(self.blocks, regions, forecast_signals, vantage.origin)
        self.regions = regions[regions["region"].isin({code for panel in self.panels for code in panel.regions})]
        shown = set(self.regions["region"])
        adjustments = [problem for block in self.blocks for problem in block.problems if problem.region in shown]
        self.problems = [*source_problems, *adjustments, *reasons]
        self.revised = bool((series["as_of"] > pd.Timestamp(vantage.origin)).any())
        self.newest_observation: dt.date = series["date"][series["signal"].isin(forecast_signals)].max().date()
        self.digests = {panel.calendar: _digest_panel(panel) for panel in self.panels}

    def truths(self, since: dt.date) -> pd.DataFrame:
        blocks = [block for block in self.blocks if self.catalog.signals[block.reported.signal].forecast]
        return truth_table(blocks, self.workspace.config.forecast.week_ends, since)


def load_series(workspace: Workspace, vantage: Vantage) -> tuple[pd.DataFrame, pd.DataFrame, list[Problem]]:
    """The unadjusted series, their regions, and the problems met in choosing between sources."""
    catalog = load_catalog(workspace.config)
    with open_store(workspace) as db:
        observations = known_observations(db, catalog.sources, vantage)
        regions = read_regions(db, list(catalog.sources))
    forecast_regions = set(observations["region"][observations["signal"].isin(_forecast_signals(catalog))].unique())
    aliases = find_aliases(regions, forecast_regions)
    series, problems = unadjusted_series(apply_aliases(observations, aliases), catalog.sources, catalog.signals)
    return series, merge_regions(regions, aliases), problems


def _forecast_signals(catalog: Catalog) -> list[str]:
    return [name for name, signal in catalog.signals.items() if signal.forecast]


def _digest_panel(panel: Panel) -> str:
    arrays = [panel.dates, panel.population, panel.aggregate, *panel.events.values()]
    for signal in panel.signals.values():
        arrays += [signal.values, signal.reported, signal.forecast]
    names = [(name, signal.kind) for name, signal in panel.signals.items()], list(panel.events)
    return digest(panel.origin, panel.period, panel.regions, names, *(array.tobytes() for array in arrays))
