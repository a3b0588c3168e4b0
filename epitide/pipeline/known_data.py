"""The data as it was known from one vantage. Every later stage sees the store only through this."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from epitide.config.catalog import Catalog, load_catalog
from epitide.config.overrides import Override, new_codes
from epitide.errors import InputError, suggest
from epitide.models.registry import available
from epitide.panel import Panel
from epitide.pipeline.calendar import load_calendar
from epitide.pipeline.nowcasting import nowcast_blocks
from epitide.problems import Problem, ProblemKind
from epitide.quality.aliases import apply_aliases, find_aliases, join_renamed, merge_regions
from epitide.quality.cleaning.clean import Cleaned, clean_all
from epitide.quality.covariates.active import derive_active
from epitide.quality.covariates.events import with_events
from epitide.quality.overrides import describe_overrides, edit_points, hold_regions, overrides_in_force
from epitide.quality.panels import build_panels
from epitide.quality.reported import Reported, reported_blocks
from epitide.quality.series import unadjusted_series
from epitide.quality.truths import truth_table
from epitide.storage.database.connection import open_store
from epitide.storage.files import digest
from epitide.storage.observations import known_observations
from epitide.storage.regions import read_regions
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


class KnownData:
    """A plain class, because Prefect would walk through every field of a dataclass that is passed to a task."""

    def __init__(self, workspace: Workspace, vantage: Vantage) -> None:
        self.workspace = workspace
        self.vantage = vantage
        self.catalog = load_catalog(workspace.config)
        self.overrides = overrides_in_force(workspace.config.overrides, vantage)
        _check_overrides(self.overrides, self.catalog)
        forecast_signals = _forecast_signals(self.catalog)
        stored = _load(workspace, self.catalog, vantage)
        series, regions = stored.series, stored.regions
        overrides = [_under_current_code(override, stored.aliases) for override in self.overrides]
        reported = reported_blocks(series, self.catalog.signals, vantage.origin)
        cleaned = clean_all([edit_points(block, overrides) for block in reported], regions)
        self.blocks = _beside_reports(cleaned, reported)
        nowcast = _beside_reports(nowcast_blocks(workspace, vantage, stored.aliases, cleaned), reported)
        if self.catalog.derives_active:
            self.blocks += derive_active(self.blocks)
            nowcast += derive_active(nowcast)
        panels, reasons = build_panels(nowcast, regions, forecast_signals, vantage.origin)
        panels, holds = hold_regions(panels, overrides)
        calendar = load_calendar(workspace, self.catalog, vantage, regions, stored.aliases)
        self.panels = [with_events(panel, calendar.events, calendar.places, calendar.lineages) for panel in panels]
        self.regions = regions[regions["region"].isin({code for panel in self.panels for code in panel.regions})]
        shown = set(self.regions["region"])
        self.problems = [
            *stored.problems,
            *describe_overrides(overrides, reported, stored.codes, vantage.origin),
            *(problem for block in nowcast for problem in block.problems if problem.region in shown),
            *calendar.problems,
            *reasons,
            *holds,
        ]
        self.revised = bool((series["as_of"] > pd.Timestamp(vantage.origin)).any())
        self.newest_observation: dt.date = series["date"][series["signal"].isin(forecast_signals)].max().date()
        self.digests = {panel.calendar: _digest_panel(panel) for panel in self.panels}

    def region_names(self) -> dict[str, str]:
        """By code. A region without a name goes by its code."""
        return dict(zip(self.regions["region"], self.regions["name"].fillna(self.regions["region"]), strict=True))

    def truths(self, since: dt.date) -> pd.DataFrame:
        blocks = [block for block in self.blocks if self.catalog.signals[block.reported.signal].forecast]
        truths = truth_table(blocks, self.workspace.config.forecast.week_ends, since)
        # Forecasts that were made before a region was renamed are stored under its old code.
        renamed = [truths[truths["region"] == new].assign(region=old) for old, new in new_codes(self.overrides).items()]
        return pd.concat([truths, *renamed], ignore_index=True)


class _Stored(NamedTuple):
    """`aliases` maps other codes to a region's own, and `codes` holds both kinds."""

    series: pd.DataFrame
    regions: pd.DataFrame
    problems: list[Problem]
    aliases: dict[str, str]
    codes: set[str]


def load_series(workspace: Workspace, vantage: Vantage) -> tuple[pd.DataFrame, pd.DataFrame, list[Problem]]:
    """The unadjusted series, their regions, and the problems met in choosing between sources."""
    return _load(workspace, load_catalog(workspace.config), vantage)[:3]


def _load(workspace: Workspace, catalog: Catalog, vantage: Vantage) -> _Stored:
    with open_store(workspace) as db:
        observations = known_observations(db, catalog.sources, vantage)
        delivered = read_regions(db, list(catalog.sources))
    overrides = overrides_in_force(workspace.config.overrides, vantage)
    renamed = new_codes(overrides)
    observations = apply_aliases(join_renamed(observations, overrides), renamed)
    regions = merge_regions(delivered, renamed) if renamed else delivered
    forecast_regions = set(observations["region"][observations["signal"].isin(_forecast_signals(catalog))].unique())
    joined = find_aliases(regions, forecast_regions)
    series, problems = unadjusted_series(apply_aliases(observations, joined), catalog.sources, catalog.signals)
    aliases = {old: joined.get(new, new) for old, new in renamed.items()} | joined
    problems += _absent_regions(catalog, set(delivered["region"]))
    codes = {*delivered["region"].tolist(), *regions["region"].tolist()}
    return _Stored(series, merge_regions(regions, joined), problems, aliases, codes)


def _absent_regions(catalog: Catalog, delivered: set[str]) -> list[Problem]:
    """One row for all the regions of a preset whose files have never arrived."""
    expected = {catalog.sources[name].region_name or name for name in catalog.regional_sources}
    if not (absent := sorted(expected - delivered)):
        return []
    detail = f"No file has arrived for {len(absent)} of the preset's {len(expected)} regions: {', '.join(absent)}."
    return [Problem(ProblemKind.REGIONS_ABSENT, detail)]


def _beside_reports(blocks: Iterable[Cleaned], reported: Iterable[Reported]) -> list[Cleaned]:
    """An override changes what models see, never what is shown or scored as reported."""
    return [replace(block, reported=unedited) for block, unedited in zip(blocks, reported, strict=True)]


def _check_overrides(overrides: Iterable[Override], catalog: Catalog) -> None:
    """Regions are not checked here, because they come and go with the data."""
    for override in overrides:
        models = available() if override.model else []
        choices = {"signal": list(catalog.signals), "source": list(catalog.sources), "model": models}
        for key, known in choices.items():
            if (name := getattr(override, key)) and name not in known:
                raise InputError(f"[[overrides]]: there is no {key} '{name}'. {suggest(name, known)}")


def _under_current_code(override: Override, aliases: Mapping[str, str]) -> Override:
    key = "to" if override.action == "alias" else "region"
    code = getattr(override, key)
    return override.model_copy(update={key: aliases.get(code, code)})


def _forecast_signals(catalog: Catalog) -> list[str]:
    return [name for name, signal in catalog.signals.items() if signal.forecast]


def _digest_panel(panel: Panel) -> str:
    arrays = [panel.dates, panel.population, panel.aggregate, *panel.events.values()]
    for signal in panel.signals.values():
        arrays += [signal.values, signal.reported, signal.forecast]
        arrays += [] if signal.nowcast_sd is None else [signal.nowcast_sd]
    names = [(name, signal.kind) for name, signal in panel.signals.items()], list(panel.events), panel.parent
    return digest(panel.origin, panel.period, panel.regions, names, *(array.tobytes() for array in arrays))
