"""Everything that one publication shows."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from epitide import tables
from epitide.config.dated import Override
from epitide.config.estimates import TrendSettings
from epitide.panel import Dates, Floats, Panel
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.problem_words import explain
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.wording import listed, signal_label
from epitide.translation import _
from epitide.vocabulary import Disease, Mode, Period


@dataclass(frozen=True)
class RtBand:
    """`values` is [region, (estimate, low, high), date], in the order of the panel's regions."""

    dates: Dates
    values: Floats


@dataclass(frozen=True)
class Previous:
    """The last publication of an earlier origin. `forecasts` has the ensemble's medians.

    `model_changes` has a sentence for each way in which the models have changed since.
    """

    origin: dt.date
    forecasts: pd.DataFrame
    recent: pd.DataFrame
    trends: pd.DataFrame
    waves: pd.DataFrame
    crossings: pd.DataFrame
    model_changes: Sequence[str] = ()


@dataclass(frozen=True)
class Ranking:
    """The models' mean ranks over `series` series, and the least gap between two of them that is not chance."""

    mean_ranks: Mapping[str, float]
    series: int
    critical_difference: float
    significant: bool


@dataclass(frozen=True)
class Leaderboard:
    """One signal's weekly or monthly scores on one basis.

    `by` maps `horizon`, `phase`, `region` and `target_date` to a table with that column, `model`, `forecasts`,
    `relative_wis`, `relative_wis_log`, `coverage_50`, `coverage_95` and `bias_pct`. Only the table by `horizon`
    includes the estimates of periods that had ended.
    """

    signal: str
    mode: str
    revised: bool
    by: Mapping[str, pd.DataFrame]
    ranking: Ranking | None
    period: Period = "week"


@dataclass(frozen=True)
class Source:
    """`revised` counts those of its `recent_values` that have changed since they were first delivered.

    It `is_missed` if its last fetch failed, and it is required or gives a signal to forecast.
    """

    name: str
    credit: str | None
    signals: Sequence[str]
    newest: dt.date | None
    delivered: dt.date | None
    recent_values: int = 0
    revised: int = 0
    is_missed: bool = False


@dataclass(frozen=True)
class Fit:
    """A saved model in use. `learned` is what it keeps for people to read: clusters, attributions and loss curves."""

    model: str
    calendar: str
    version: str
    trained_on: dt.date
    reason: str
    learned: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SeriesDiagnosis:
    """`acf` and `pacf` start at lag 1, and are of the differenced series. Noise stays within `bound`."""

    region: str
    signal: str
    period: str
    made_on: dt.date
    stationary: bool
    adf_p: float
    differences: int
    season_strength: float | None
    acf: list[float]
    pacf: list[float]
    bound: float


@dataclass(frozen=True)
class Content:
    """The tables have the columns given in `epitide.tables`, and any of them can be empty.

    `revised` says that the data reached the workspace after the origin, so is not what was known then.
    `forecasts` can hold an earlier origin for the regions that a partial run carried forward.
    `accuracy` is `summarise_scores` by signal, period, mode and revised, over the last `accuracy_days` days.
    `downloads` maps a table's name to its files, which sit beside the pages. `cut_files` lack some of its rows.
    `publication` is the name of the pages' folder.
    `period` is the shortest in which forecast data arrives, which decides when it is old.
    `stale` holds a sentence for each source whose data had not come in time.
    `caveats` holds, by model, a sentence that must be shown wherever that model's or the ensemble's scores are.
    `earlier` has the ensemble's weekly forecasts from one earlier origin a week, with their `mode`.
    `rt` is keyed by a panel's position and a signal. `crossings` is None where no threshold is set.
    `rises` has the probability that each forecast week exceeds the latest one.
    `seasons` has the tables `seasons`, `peaks` and `season_summaries`.
    `small_counts` has already been applied to everything here, and tells the pages which values stand in for others.
    """

    title: str
    origin: dt.date
    mode: Mode
    revised: bool
    simulated: bool
    published_at: dt.datetime
    newest_observation: dt.date
    credits: Sequence[str]
    panels: Sequence[Panel]
    regions: pd.DataFrame
    forecasts: pd.DataFrame
    waves: pd.DataFrame
    accuracy: pd.DataFrame
    accuracy_days: int
    problems: pd.DataFrame
    downloads: Mapping[str, Sequence[str]]
    cut_files: Sequence[str] = ()
    publication: str = ""
    period: Period = "day"
    stale: Sequence[str] = ()
    caveats: Mapping[str, str] = field(default_factory=dict)
    trends: pd.DataFrame = field(default_factory=lambda: tables.empty(tables.TRENDS))
    trend_settings: TrendSettings = field(default_factory=TrendSettings)
    rt: Mapping[tuple[int, str], RtBand] = field(default_factory=dict)
    crossings: pd.DataFrame | None = None
    rises: pd.DataFrame | None = None
    earlier: pd.DataFrame | None = None
    previous: Previous | None = None
    leaderboards: Sequence[Leaderboard] = ()
    weights: pd.DataFrame = field(default_factory=lambda: tables.empty(tables.WEIGHTS))
    sources: Sequence[Source] = ()
    overrides: Sequence[Override] = ()
    fits: Sequence[Fit] = ()
    diagnoses: Sequence[SeriesDiagnosis] = ()
    small_counts: SmallCounts = field(default_factory=SmallCounts)
    projections: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    seasons: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    outbreaks: pd.DataFrame = field(default_factory=lambda: tables.empty(tables.OUTBREAKS))
    effects: pd.DataFrame = field(default_factory=lambda: tables.empty(tables.COVARIATE_EFFECTS))
    boundaries: Boundaries | None = None

    @property
    def adjustments(self) -> str:
        """A sentence on what was done to the figures. It names late reports only if a nowcast corrected some."""
        signals = (signal for panel in self.panels for signal in panel.signals.values())
        if any(signal.nowcast_sd is not None for signal in signals):
            return _("Figures are adjusted for reporting faults and, where a chart shows a nowcast, for late reports.")
        return _("Figures are adjusted for reporting faults only, so the newest may still grow.")

    @property
    def delivery_warnings(self) -> list[tuple[str, str]]:
        """A title and the evidence for sources that are missed, held or unusual, and for each failed analysis."""
        titles = {
            "source_quarantined": _("A delivery is quarantined, so the forecast does not use it"),
            "unusual_delivery": _("The newest delivery is unusual, so check it before relying on the forecast"),
            "analysis_failed": _("An analysis failed, so its results are missing"),
        }
        rows = self.problems[self.problems["kind"].isin(list(titles)) & self.problems["region"].isna()]
        warnings = [
            (titles[kind], explain(kind, detail)) for kind, detail in zip(rows["kind"], rows["detail"], strict=True)
        ]
        missed = [name for source in self.sources if source.is_missed for name in source.signals or [source.name]]
        if missed:
            title = _("A source could not be fetched, so this is missing or out of date")
            warnings.append((title, listed([signal_label(name) for name in dict.fromkeys(missed)]) + "."))
        return warnings

    @property
    def diseases(self) -> dict[str, Disease | None]:
        """By forecast count that can have an Rt. None follows `trend_settings`."""
        panels = [panel for panel in self.panels if panel.period != "month"]
        signals = {name: panel.signals[name] for panel in panels for name in panel.forecast_signals}
        return {name: signal.disease for name, signal in signals.items() if signal.kind == "count"}
