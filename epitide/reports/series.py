"""A publication's data, regrouped as the pages show it: one view for each forecast signal of each panel."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.panel import Dates, Floats, Panel, weekday_of
from epitide.reports.content import Content
from epitide.reports.wording import label
from epitide.vocabulary import Kind, Period

FORECAST_GAPS: Final = ("no_forecast", "fallback")
RECENT_PROBLEM_DAYS: Final = 28
# The median, then the ends of the 50% and 95% ranges.
SHOWN_QUANTILES: Final = ["q500", "q250", "q750", "q025", "q975"]


@dataclass(frozen=True)
class SignalView:
    """Arrays are [region, date]. Each table has a `row` column: the position of its region in `regions`.

    `key` names the view in links. `waves` is in order of time; `problems` holds the recent ones, newest first.
    """

    key: str
    label: str
    kind: Kind
    period: Period
    dates: Dates
    regions: list[str]
    population: Floats
    aggregate: list[bool]
    adjusted: Floats
    reported: Floats
    forecasts: pd.DataFrame
    waves: pd.DataFrame
    problems: pd.DataFrame

    def target_dates(self, period: Period) -> Dates:
        dates = self.forecasts.loc[self.forecasts["period"] == period, "target_date"]
        return np.unique(dates.to_numpy(dtype="datetime64[D]"))

    def quantiles(self, model: str, period: Period, dates: Dates) -> Floats:
        """[region, date, shown quantile], with NaN where the model gave no forecast."""
        rows = self.forecasts[(self.forecasts["model"] == model) & (self.forecasts["period"] == period)]
        columns = pd.Index(dates).get_indexer(pd.Index(rows["target_date"]))
        wanted = columns >= 0
        grid = np.full((len(self.regions), len(dates), len(SHOWN_QUANTILES)), np.nan)
        grid[rows["row"].to_numpy()[wanted], columns[wanted]] = rows[SHOWN_QUANTILES].to_numpy()[wanted]
        return grid

    def plain(self, values: Floats) -> Any:
        """Nested lists for JSON, kept short: rounded, whole numbers as integers, and None for NaN."""
        rounded = values.round(6 if self.kind == "rate" else 2)
        known = np.isfinite(rounded)
        whole = known & (rounded == np.floor(rounded)) & (np.abs(rounded) < 2**53)
        cells = np.full(values.shape, None, dtype=object)
        cells[whole] = rounded[whole].astype(np.int64)
        cells[known & ~whole] = rounded[known & ~whole]
        return cells.tolist()


def signal_views(content: Content) -> list[SignalView]:
    """Signals that are only covariates are left out, unless nothing at all is forecast."""
    every = [(panel, name) for panel in content.panels if len(panel.dates) for name in panel.signals]
    unanswered = content.problems.loc[content.problems["kind"].isin(FORECAST_GAPS), "signal"]
    named = {*content.forecasts["signal"].unique(), *unanswered}
    shown = [(panel, name) for panel, name in every if name in named or name in panel.forecast_signals] or every
    panels_with = Counter(name for _, name in shown)
    views = (_view(content, panel, name, panels_with[name] > 1) for panel, name in shown)
    return [view for view in views if view.regions]


def region_names(content: Content) -> dict[str, str]:
    named = content.regions.dropna(subset="name")
    return dict(zip(named["region"], named["name"], strict=True))


def by_week(days: Floats, kind: Kind) -> Floats:
    """Reduce [region, whole weeks of days] to weeks. A total with a day missing is missing."""
    weeks = days.reshape(len(days), days.shape[1] // 7, 7)
    return weeks.sum(axis=2) if kind == "count" else weeks[:, :, -1]


def _view(content: Content, panel: Panel, name: str, in_several_panels: bool) -> SignalView:
    signal = panel.signals[name]
    kept = np.flatnonzero(signal.forecast | ~np.isnan(signal.reported).all(axis=1))
    regions = [panel.regions[row] for row in kept]
    forecasts = content.forecasts[
        ["model", "region", "signal", "origin_date", "target_date", "period", *SHOWN_QUANTILES]
    ]
    waves = content.waves[content.waves["status"] != "withdrawn"].sort_values("start_date")
    return SignalView(
        key=f"{name}.{panel.calendar}" if in_several_panels else name,
        label=f"{label(name)} ({_calendar_label(panel)})" if in_several_panels else label(name),
        kind=signal.kind,
        period=panel.period,
        dates=panel.dates.astype("datetime64[D]"),
        regions=regions,
        population=panel.population[kept],
        aggregate=panel.aggregate[kept].tolist(),
        adjusted=signal.values[kept].astype(float),
        reported=signal.reported[kept].astype(float),
        forecasts=_on_calendar(_rows_of(forecasts, name, regions), panel),
        waves=_rows_of(waves, name, regions),
        problems=_rows_of(_recent_problems(content), name, regions),
    )


def _calendar_label(panel: Panel) -> str:
    return "daily" if panel.period == "day" else f"weeks to {panel.calendar.removeprefix('week-').title()}"


def _rows_of(table: pd.DataFrame, signal: str, regions: Sequence[str]) -> pd.DataFrame:
    """A row that names no signal concerns all of its region's."""
    table = table[(table["signal"] == signal) | table["signal"].isna()]
    codes, distinct = pd.factorize(table["region"], use_na_sentinel=False)
    rows = pd.Index(list(regions), dtype="str").get_indexer(pd.Index(distinct))[codes]
    return table.assign(row=rows)[rows >= 0]


def _on_calendar(forecasts: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    if panel.period == "day":
        return forecasts
    same_weekday = weekday_of(forecasts["target_date"].to_numpy()) == weekday_of(panel.dates[-1:])
    return forecasts.loc[(forecasts["period"] == "week").to_numpy() & np.asarray(same_weekday, dtype=bool), :]


def _recent_problems(content: Content) -> pd.DataFrame:
    problems = content.problems
    old = problems["date"] < pd.Timestamp(content.origin) - pd.Timedelta(days=RECENT_PROBLEM_DAYS)
    recent = problems[~old | problems["kind"].isin(FORECAST_GAPS)]
    return recent.sort_values("date", ascending=False, na_position="first", kind="stable")
