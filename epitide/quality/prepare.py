"""From what was delivered to model-ready panels. It reads nothing, so every caller can share it."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd
import pyarrow

from epitide.config.catalog import Catalog, load_catalog
from epitide.config.dated import Override, new_codes
from epitide.config.schema import Config
from epitide.panel import Panel
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned, clean_all
from epitide.quality.covariates import calendar
from epitide.quality.covariates.derived import derive_active, lineages_of
from epitide.quality.meanings import doubtful_kinds, with_meanings, within_bounds
from epitide.quality.nowcast.correction import nowcast, nowcast_table
from epitide.quality.nowcast.history import days_needed
from epitide.quality.overrides import (
    describe_overrides,
    edit_points,
    hold_regions,
    overrides_in_force,
    with_summed_totals,
)
from epitide.quality.panels import build_panels
from epitide.quality.ratios import derive_ratios
from epitide.quality.reported import Reported, reported_blocks, unadjusted_series, without_restarts
from epitide.quality.suppressed import with_ceilings
from epitide.quality.totals import with_details_of_totals, with_totals
from epitide.quality.truths import truth_table, unscored_weeks
from epitide.strata import in_every_stratum, region_of
from epitide.vocabulary import PERIOD_DAYS, Vantage

# By period, how far back the nowcast needs versions.
VERSION_DAYS = {period: days_needed(period) for period in PERIOD_DAYS}


@dataclass(frozen=True)
class Delivered:
    """`observations` has the newest version of each value, and `versions` every version of the recent ones.

    Both have the columns of `tables.DELIVERED`, `source` and `as_of`; `versions` is oldest first. `events` is None if
    no file can hold any. `regions_by_preset` has the codes that each preset's sources gave.
    """

    observations: pd.DataFrame
    versions: pd.DataFrame
    regions: pd.DataFrame
    events: pd.DataFrame | None = None
    regions_by_preset: Mapping[str, Set[str]] = field(default_factory=dict)


class Joined(NamedTuple):
    """Unadjusted series, one code a region. `aliases` maps other codes to a region's own; `codes` holds both kinds."""

    series: pd.DataFrame
    regions: pd.DataFrame
    problems: list[Problem]
    aliases: dict[str, str]
    codes: set[str]
    versions: pd.DataFrame


def join_sources(delivered: Delivered, catalog: Catalog, overrides: Sequence[Override]) -> Joined:
    keys = delivered.regions["region"].tolist()
    renamed = in_every_stratum(new_codes(overrides), keys)
    observations = apply_aliases(join_renamed(delivered.observations, overrides, keys), renamed)
    regions = merge_regions(delivered.regions, renamed) if renamed else delivered.regions
    forecast_regions = set(observations["region"][observations["signal"].isin(catalog.followed_signals)].unique())
    joined = in_every_stratum(find_aliases(regions, set(map(region_of, forecast_regions))), regions["region"])
    aliases = {old: joined.get(new, new) for old, new in renamed.items()} | joined
    codes = {*delivered.regions["region"].tolist(), *regions["region"].tolist()}
    observations, versions = apply_aliases(observations, joined), apply_aliases(delivered.versions, aliases)
    regions = with_details_of_totals(merge_regions(regions, joined), observations, catalog)
    observations, versions, unsummed = with_totals(observations, versions, regions, catalog)
    series, problems = unadjusted_series(observations, catalog.sources, catalog.signals)
    problems += [*unsummed, *_absent_regions(catalog, set(keys))]
    return Joined(series, regions, problems, aliases, codes, without_restarts(versions, series, catalog.sources))


class Prepared:
    """The panels, regions, problems and truths of one vantage. A `live` one sees every event in the config.

    With `trust_tails`, no source has a delay and no tail is doubted, as in the first release.
    """

    def __init__(
        self, delivered: Delivered, config: Config, vantage: Vantage, live: bool = False, trust_tails: bool = False
    ) -> None:
        self._trust_tails = trust_tails
        self.config, self.vantage, self.catalog = config, vantage, load_catalog(config)
        self.overrides = overrides_in_force(config.overrides, vantage)
        joined = join_sources(delivered, self.catalog, self.overrides)
        series, regions, forecast_signals = joined.series, joined.regions, self.catalog.forecast_signals
        overrides = [_under_current_code(override, joined.aliases) for override in self.overrides]
        reported = reported_blocks(series, self.catalog.signals, vantage.origin)
        edits = with_summed_totals(overrides, self.catalog.sources.values(), series)
        self.revised = bool((series["as_of"] > pd.Timestamp(vantage.origin)).any())
        is_followed = series["signal"].isin(self.catalog.followed_signals)
        self.newest_observation: dt.date = series["date"][is_followed].max().date()
        # The observations take more memory than all that is made from them, so only the suppressed ones are kept.
        series = series if "slack" in series else pd.DataFrame()
        delivered, joined = replace(delivered, observations=pd.DataFrame()), joined._replace(series=series)
        pyarrow.default_memory_pool().release_unused()
        cleaned = clean_all([edit_points(block, edits) for block in reported], regions)
        cleaned = [within_bounds(block, self.catalog.signals) for block in cleaned]
        self._line_lists = [name for name, source in self.catalog.sources.items() if source.is_line_list]
        # Models see the nowcast. Scores take their truth from the blocks without it.
        self.blocks = _beside_reports(cleaned, reported)
        nowcasts = _beside_reports([self._nowcast(block, joined.versions) for block in cleaned], reported)
        self._nowcasts = [block for block in nowcasts if block.nowcast_sd is not None]
        if self.catalog.derives_active:
            self.blocks += derive_active(self.blocks)
            nowcasts += derive_active(nowcasts)
        # Late reports reach both parts of a ratio, so it is taken before the nowcast, which may correct only one.
        ratios = derive_ratios(self.blocks, self.catalog.signals)
        self.blocks, nowcasts = [*self.blocks, *ratios], [*nowcasts, *ratios]
        self._scored = [block for block in self.blocks if block.reported.signal in forecast_signals]
        panels, reasons = build_panels(nowcasts, regions, forecast_signals, vantage.origin)
        panels, holds = hold_regions([with_meanings(panel, self.catalog, config) for panel in panels], overrides)
        panels, suppressed = with_ceilings(panels, series)
        self.panels, unknown = self._with_calendar(panels, delivered, joined, live)
        self.regions = regions[regions["region"].isin({code for panel in self.panels for code in panel.regions})]
        shown = set(self.regions["region"])
        self.problems = [
            *joined.problems,
            *doubtful_kinds(reported, config),
            *describe_overrides(overrides, reported, joined.codes, vantage.origin),
            *(problem for block in nowcasts for problem in block.problems if problem.region in shown),
            *unscored_weeks(self._scored, config.forecast.week_ends),
            *unknown,
            *suppressed,
            *reasons,
            *holds,
        ]

    def region_names(self) -> dict[str, str]:
        """By code. A region without a name goes by its code."""
        return dict(zip(self.regions["region"], self.regions["name"].fillna(self.regions["region"]), strict=True))

    def nowcasts(self) -> pd.DataFrame:
        return nowcast_table(self._nowcasts, self.vantage.origin, self._line_lists)

    def truths(self, since: dt.date) -> pd.DataFrame:
        truths = truth_table(self._scored, self.config.forecast.week_ends, since)
        # Forecasts that were made before a region was renamed are stored under its old code.
        old_keys = (
            in_every_stratum({new: old}, self.regions["region"]) for old, new in new_codes(self.overrides).items()
        )
        renamed = [apply_aliases(truths[truths["region"].isin(list(old))], old) for old in old_keys]
        return pd.concat([truths, *renamed], ignore_index=True)

    def _nowcast(self, block: Cleaned, versions: pd.DataFrame) -> Cleaned:
        signal, sources = block.reported.signal, self.catalog.sources
        own = versions[(versions["signal"] == signal) & (versions["period"] == block.reported.period)]
        cumulative = [name for name, one in sources.items() if signal in one.signals and one.signals[signal].cumulative]
        delays = {name: one.delay_days for name, one in sources.items() if one.delay_days is not None}
        if self._trust_tails:
            delays = dict.fromkeys(sources, 0)
        return nowcast(block, own, cumulative, self.config.quality, self._line_lists, delays)

    def _with_calendar(
        self, panels: list[Panel], delivered: Delivered, joined: Joined, live: bool
    ) -> tuple[list[Panel], list[Problem]]:
        """The panels with their holidays and events, and a problem for each code in those that is no region."""
        settings, aliases, regions, origin = self.config.calendar, joined.aliases, joined.regions, self.vantage.origin
        chosen = {aliases.get(code, code): place for code, place in settings.regions.items()}
        places: dict[str, calendar.Place] = {}
        if settings.holidays:
            for preset in self.catalog.presets:
                codes = {aliases.get(code, code) for code in delivered.regions_by_preset.get(preset.name, ())}
                places = calendar.choose_places(regions[regions["region"].isin(codes)], preset.calendar) | places
            places |= calendar.choose_places(regions, settings.model_copy(update={"regions": chosen}))
        events = [] if delivered.events is None else calendar.delivered_events(delivered.events, origin)
        events += calendar.configured_events(settings.events, origin, live=live)
        events = [event._replace(region=aliases.get(event.region or "", event.region)) for event in events]
        lineages = lineages_of(regions)
        dated = [calendar.with_events(panel, events, places, lineages) for panel in panels]
        return dated, calendar.unknown_regions(events, chosen, lineages)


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


def _under_current_code(override: Override, aliases: Mapping[str, str]) -> Override:
    key = "to" if override.action == "alias" else "region"
    code = getattr(override, key)
    return override.model_copy(update={key: aliases.get(code, code)})


def find_aliases(regions: pd.DataFrame, forecast_regions: Collection[str]) -> dict[str, str]:
    """Map other codes to a region's own.

    A region claims the code in its `alias` column. Failing that, a code that is not forecast itself joins the forecast
    region whose code is its name. A code with two claims joins neither.
    """
    namesakes = regions[~regions["region"].isin(forecast_regions) & regions["name"].isin(forecast_regions)]
    namesakes = namesakes.drop_duplicates("name", keep=False)
    claims = regions[regions["alias"].notna() & ~regions["alias"].isin(forecast_regions)]
    claims = claims.drop_duplicates("alias", keep=False)
    return {
        **dict(zip(namesakes["region"], namesakes["name"], strict=True)),
        **dict(zip(claims["alias"], claims["region"], strict=True)),
    }


def apply_aliases(table: pd.DataFrame, aliases: Mapping[str, str]) -> pd.DataFrame:
    if not aliases:
        return table
    return table.assign(region=table["region"].map(aliases).fillna(table["region"]).astype("str"))


def join_renamed(observations: pd.DataFrame, overrides: Iterable[Override], keys: Collection[str] = ()) -> pd.DataFrame:
    """Continue each old code's history under its new one. Where both have a value, the code in use that day wins."""
    renamings = [
        (one.first_day, old, new)
        for one in overrides
        if one.region and one.to
        for old, new in in_every_stratum({one.region: one.to}, keys).items()
    ]
    for day, old, new in sorted(renamings):
        rows = observations[observations["region"].isin([old, new])]
        contested = rows.duplicated(["source", "signal", "period", "date"], keep=False)
        out_of_use = (rows["region"] == old) == (rows["date"] >= pd.Timestamp(day))
        observations = observations.drop(index=rows.index[contested & out_of_use])
        observations = observations.assign(region=observations["region"].mask(observations["region"] == old, new))
    return observations


def merge_regions(regions: pd.DataFrame, aliases: Mapping[str, str]) -> pd.DataFrame:
    """One row a region, with the blanks in its own row filled from those of its aliases."""
    own_rows_first = regions.sort_values("region", key=lambda codes: codes.isin(aliases), kind="stable")
    merged = apply_aliases(own_rows_first, aliases).groupby("region", as_index=False).first()
    return merged.assign(parent=merged["parent"].replace(dict(aliases)))
