"""A publication's data, regrouped as the pages show it: one view for each forecast signal of each panel."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Final

import numpy as np
import pandas as pd
from babel.dates import get_day_names

from epitide.panel import Dates, Flags, Floats, Ints, Panel, Signal, weekday_of
from epitide.problems import ProblemKind
from epitide.reports.site.content import Content, RtBand
from epitide.reports.site.disclosure.sums import is_small
from epitide.reports.site.series_index import index_of
from epitide.reports.site.wording import amount, signal_label
from epitide.strata import ALL, stratum_of
from epitide.translation import ENGLISH, _, language
from epitide.vocabulary import Kind, Period

FORECAST_GAPS: Final = (ProblemKind.NO_FORECAST, ProblemKind.FALLBACK)
RECENT_PROBLEM_DAYS: Final = 28
# The median, then the ends of the 50% and 95% ranges.
SHOWN_QUANTILES: Final = ["q500", "q250", "q750", "q025", "q975"]
_ROUTINE_KINDS: Final = (
    ProblemKind.NOWCAST,
    ProblemKind.DISTRUSTED,
    ProblemKind.DERIVED,
    ProblemKind.INHERITED,
    ProblemKind.RHYTHM,
    ProblemKind.NOT_SCORED,
)


@dataclass(frozen=True)
class SignalView:
    """`panel_rows` holds the panel's rows that are shown. Arrays are [region, date], in that order.

    `number` names the view's files, and `key` names it in links.
    """

    content: Content
    panel: Panel
    name: str
    number: int
    key: str
    label: str
    panel_rows: Ints
    rt: RtBand | None

    @property
    def kind(self) -> Kind:
        return self.panel.signals[self.name].kind

    @property
    def period(self) -> Period:
        return self.panel.period

    @property
    def main_period(self) -> Period:
        return self.panel.main_period

    @property
    def hidden_below(self) -> int:
        return self.content.small_counts.limit(self.name)

    @cached_property
    def dates(self) -> Dates:
        return self.panel.dates.astype("datetime64[D]")

    @cached_property
    def regions(self) -> list[str]:
        return [self.panel.regions[row] for row in self.panel_rows]

    @cached_property
    def _region_index(self) -> "pd.Index[str]":
        return pd.Index(self.regions, dtype="str")

    @cached_property
    def population(self) -> Floats:
        """NaN where the figures exceed it, since a mistyped population would lead every ranking by incidence."""
        population = self.panel.population[self.panel_rows].astype(float)
        population[self.problems["row"][self.problems["kind"] == ProblemKind.ABOVE_POPULATION]] = np.nan
        return population

    @cached_property
    def signal(self) -> Signal:
        return self.beside(self.name)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        columns = ["model", "region", "signal", "origin_date", "target_date", "period", *SHOWN_QUANTILES]
        return self.on_calendar(self.rows_of(self.content.forecasts, columns))

    @cached_property
    def waves(self) -> pd.DataFrame:
        """In order of time."""
        waves = self.rows_of(self.content.waves)
        return waves[waves["status"] != "withdrawn"].sort_values("start_date")

    @cached_property
    def problems(self) -> pd.DataFrame:
        """Newest first. A `fault` is one of the data, as against a note on the models or a routine adjustment."""
        problems = self.rows_of(self.content.problems)
        kinds, days = problems["kind"], pd.Timedelta(days=RECENT_PROBLEM_DAYS)
        return problems.assign(
            fault=~(kinds.str.startswith("model_") | kinds.isin([*FORECAST_GAPS, *_ROUTINE_KINDS])),
            recent=~(problems["date"] < pd.Timestamp(self.content.origin) - days) | kinds.isin(FORECAST_GAPS),
        ).sort_values("date", ascending=False, na_position="first", kind="stable")

    def of_rows(self, rows: slice) -> "SignalView":
        """Some of its regions, numbered from 0."""
        panel_rows = self.panel_rows[rows]
        return self if len(panel_rows) == len(self.panel_rows) else replace(self, panel_rows=panel_rows)

    def beside(self, name: str) -> Signal:
        """Any signal of the panel, for this view's regions."""
        signal = self.panel.signals[name]
        # A slice shares the panel's arrays.
        rows = slice(None) if len(self.panel_rows) == len(self.panel.regions) else self.panel_rows
        sd = None if signal.nowcast_sd is None else signal.nowcast_sd[rows]
        values, reported = (one[rows].astype(float, copy=False) for one in (signal.values, signal.reported))
        return Signal(signal.kind, values, reported, signal.forecast[rows], sd)

    def rows_of(self, table: pd.DataFrame, columns: list[str] | None = None) -> pd.DataFrame:
        """With `row`, the region's position. A row that names no signal concerns all of its region's."""
        positions, rows = index_of(table).find(self.name, self._region_index)
        found = table if columns is None else table[columns]
        return (found if len(positions) == len(table) else found.take(positions)).assign(row=rows)

    def on_calendar(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        if self.period == "week":
            same_weekday = weekday_of(forecasts["target_date"].to_numpy()) == weekday_of(self.dates[-1:])
            is_shown: Flags = (forecasts["period"] == "week").to_numpy() & same_weekday
        else:
            is_shown = (forecasts["period"] == "month").to_numpy() == (self.period == "month")
        return forecasts if is_shown.all() else forecasts[is_shown]

    def grid(self, rows: pd.DataFrame, dates: Dates, columns: list[str], by: str = "target_date") -> Floats:
        """[region, date, column] from a table that has `row`, with NaN where it has nothing."""
        positions = pd.Index(dates).get_indexer(pd.Index(rows[by]))
        wanted = positions >= 0
        grid = np.full((len(self.regions), len(dates), len(columns)), np.nan)
        cells = rows["row"].to_numpy()[wanted], positions[wanted]
        for at, name in enumerate(columns):
            grid[:, :, at][cells] = rows[name].to_numpy(float)[wanted]
        return grid

    def is_hidden(self, values: Floats) -> Flags:
        return is_small(values, self.hidden_below)

    def words(self, value: float, rough: bool = False) -> str:
        return amount(value, self.kind, self.hidden_below, rough)


def signal_views(content: Content) -> list[SignalView]:
    """Signals that are only covariates are left out, unless nothing at all is forecast."""
    every = [(at, name) for at, panel in enumerate(content.panels) if len(panel.dates) for name in panel.signals]
    unanswered = content.problems.loc[content.problems["kind"].isin(FORECAST_GAPS), "signal"]
    named = {*content.forecasts["signal"].unique(), *unanswered}
    shown = [(at, name) for at, name in every if name in named or name in content.panels[at].forecast_signals] or every
    panels_with = Counter(name for _at, name in shown)
    views: list[SignalView] = []
    for at, name in shown:
        panel = content.panels[at]
        panel_rows = _shown_rows(panel, name, of_strata=False)
        unit = content.panels[at].signals[name].unit
        key, title = name, f"{signal_label(name)} ({unit})" if unit else signal_label(name)
        if panels_with[name] > 1:
            key, title = f"{name}.{at}", f"{title} ({calendar_label(panel.calendar)})"
        if len(panel_rows):
            views.append(
                SignalView(content, panel, name, len(views), key, title, panel_rows, content.rt.get((at, name)))
            )
    return views


def strata_view(totals: SignalView, number: int) -> SignalView | None:
    """Strata have a view of their own, which only a region's page shows, so they are never counted as regions."""
    rows = _shown_rows(totals.panel, totals.name, of_strata=True)
    return replace(totals, number=number, panel_rows=rows) if len(rows) else None


def _shown_rows(panel: Panel, name: str, of_strata: bool) -> Ints:
    signal, is_stratum = panel.signals[name], np.array([stratum_of(key) != ALL for key in panel.regions])
    return np.flatnonzero((signal.forecast | ~np.isnan(signal.reported).all(axis=1)) & (is_stratum == of_strata))


def region_names(content: Content) -> dict[str, str]:
    named = content.regions.dropna(subset="name")
    return dict(zip(named["region"], named["name"], strict=True))


def calendar_label(calendar: str) -> str:
    if plain := {"day": _("daily"), "week": _("weekly"), "month": _("monthly")}.get(calendar):
        return plain
    numbers = {name.lower(): number for number, name in get_day_names(locale=ENGLISH).items()}
    weekday = numbers[calendar.removeprefix("week-")]
    return _("weeks to {weekday}", weekday=get_day_names(locale=language())[weekday])


def dates_of(column: "pd.Series[pd.Timestamp]") -> Dates:
    """The distinct ones, in order."""
    return np.sort(np.asarray(column.unique(), dtype="datetime64[D]"))
