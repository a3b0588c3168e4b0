"""Where each region of a view stands: the overview's table, whose figures the headlines and the briefing share."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.panel import Dates, Floats, last_observed
from epitide.problems import ProblemKind
from epitide.reports.site.drawing import DECIMALS, json_array, json_rows, plain, write_script
from epitide.reports.site.states import CLEAR_CHANGE_PCT, UNKNOWN, State, state_of
from epitide.reports.site.views import SignalView, dates_of
from epitide.reports.site.weeks import last_weeks
from epitide.reports.site.wording import label
from epitide.strata import split_keys
from epitide.vocabulary import ENSEMBLE

SPARKLINE_WEEKS: Final = 12
# The incidence of fewer cases is mostly chance, and would put the smallest populations first.
FEWEST_FOR_INCIDENCE: Final = 10
_CURRENT_DAYS: Final = {"week": 7, "month": 62}
_TARGETS: Final = {"week": 2, "month": 3}
_TREND_COLUMNS: Final = ["verdict", "reason", "span_days", "doubling_days", "halving_days", "rt", "rt_low", "rt_high"]


@dataclass(frozen=True)
class RegionSummary:
    """`weeks` is [region, week], up to each series' own last observation. `forecast` is [region, target, (median, low,
    high)] for two weeks, which stay apart because the sum of their quantiles is not a range for the fortnight.

    `table` has a row for each region. A `part` is one that holds no others, and a `current` one has lately reported.
    An `outermost` one lies in no other. Its `rise` is the probability that the last of the `targets` exceeds the latest
    week, and `first_rise` that the first does. It has the fields of `State`.

    `ended` is the last week before the origin, if any region has an estimate of it for want of a report. `estimate` is
    [region, (median, low, high)], and NaN for the others.
    """

    view: SignalView
    weeks: Floats
    targets: Dates
    forecast: Floats
    table: pd.DataFrame
    ended: dt.date | None
    estimate: Floats

    @property
    def parts(self) -> pd.DataFrame:
        return self.table[self.table["part"]] if self.table["part"].any() else self.table

    def of_rows(self, rows: slice) -> "RegionSummary":
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in ("weeks", "forecast", "estimate")}
        return replace(self, view=self.view.of_rows(rows), table=self.table[rows].reset_index(drop=True), **arrays)


def summarise_regions(view: SignalView) -> RegionSummary:
    last = last_observed(view.signal.values)
    weeks = last_weeks(view.signal, view.period, SPARKLINE_WEEKS)
    ensemble = view.forecasts[(view.forecasts["model"] == ENSEMBLE) & (view.forecasts["period"] == view.main_period)]
    targets = dates_of(ensemble["target_date"])
    ended = targets[targets < np.datetime64(view.content.origin)][-1:]
    targets = targets[targets >= np.datetime64(view.content.origin)][: _TARGETS[view.main_period]]
    latest, previous = np.where(view.is_hidden(weeks[:, -2:]), np.nan, weeks[:, -2:]).T[::-1]
    population = view.population
    listed = view.content.regions[["region", "name", "parent"]].set_index("region").reindex(view.regions)
    problem_rows = view.problems["row"].to_numpy()
    is_warning = view.problems["fault"].to_numpy() & view.problems["recent"].to_numpy()
    newest_wave = view.waves[["row", "status", "peak_date"]].drop_duplicates("row", keep="last").set_index("row")
    newest_wave = newest_wave.reindex(rows := pd.RangeIndex(len(last)))
    trends = view.rows_of(view.content.trends, _TREND_COLUMNS).drop_duplicates("row").set_index("row").reindex(rows)
    age, is_aggregate = view.dates[-1] - view.dates[last], view.panel.aggregate[view.panel_rows]
    table = pd.DataFrame(
        {
            "region": view.regions,
            "name": np.where(listed["name"].isna(), view.regions, listed["name"]).tolist(),
            "population": population,
            "aggregate": is_aggregate,
            "part": ~is_aggregate & ~pd.Index(view.regions).isin(listed["parent"].dropna()),
            "outermost": ~listed["parent"].isin(view.regions).to_numpy(),
            "current": (last >= 0) & (age <= np.timedelta64(_CURRENT_DAYS[view.main_period], "D")),
            "latest_date": np.where(last >= 0, view.dates[last].astype(str), ""),
            "latest": weeks[:, -1],
            "previous": weeks[:, -2],
            "change_pct": 100 * share(latest - previous, previous),
            "per_100k": 1e5 * share(latest, population * (view.kind != "rate")),
            "wave": newest_wave["status"],
            "warnings": np.bincount(problem_rows[is_warning], minlength=len(last)),
            "fallback": np.isin(rows, problem_rows[(view.problems["kind"] == ProblemKind.FALLBACK).to_numpy()]),
            **{name: trends[name] for name in _TREND_COLUMNS},
            "rise": _rises(view, targets[-1:]),
            "first_rise": _rises(view, targets[:1]),
        }
    )
    table["verdict"] = _verdicts(view, table)
    days_to_peak = (newest_wave["peak_date"].to_numpy() - view.dates[last]) / np.timedelta64(1, "D")
    table = pd.concat([table, _states(view, table, np.where(last >= 0, days_to_peak, np.nan))], axis=1)
    forecast = view.grid(ensemble, targets, ["q500", "q025", "q975"])
    return RegionSummary(view, weeks, targets, forecast, table, *_estimates(view, ensemble, ended))


def _estimates(view: SignalView, ensemble: pd.DataFrame, ended: Dates) -> tuple[dt.date | None, Floats]:
    """A region that was carried over from an earlier origin has only a forecast of that week, which is left out."""
    rows = ensemble[ensemble["target_date"] < ensemble["origin_date"]] if len(ended) else ensemble
    values = view.grid(rows, ended, ["q500", "q025", "q975"])
    if np.isnan(values).all():
        return None, np.full((len(view.regions), 3), np.nan)
    return ended[0].item(), values[:, 0]


def share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)


def _rises(view: SignalView, target: Dates) -> Floats:
    if view.content.rises is None or not len(target):
        return np.full(len(view.regions), np.nan)
    rises = view.rows_of(view.content.rises, ["target_date", "probability"])
    return view.grid(rises, target, ["probability"])[:, 0, 0]


def _states(view: SignalView, table: pd.DataFrame, days_to_peak: Floats) -> pd.DataFrame:
    # A trend over longer spans says so on the page, and one week need not follow it.
    change = np.where(table["span_days"] > 7, np.nan, table["change_pct"]).tolist()
    waves = [status if isinstance(status, str) else None for status in table["wave"].tolist()]
    verdicts, rises, first_rises = (table[name].tolist() for name in ("verdict", "rise", "first_rise"))
    states = map(state_of, verdicts, rises, change, waves, days_to_peak.tolist(), first_rises)
    return pd.DataFrame(list(states), columns=list(State._fields))


def _verdicts(view: SignalView, table: pd.DataFrame) -> list[str]:
    if view.kind == "count":
        return table["verdict"].fillna(UNKNOWN).tolist()
    change = table["change_pct"].where(table["current"])
    cases = [change >= CLEAR_CHANGE_PCT, change <= -CLEAR_CHANGE_PCT, change.notna()]
    return [str(word) for word in np.select(cases, ["rising", "falling", "flat"], UNKNOWN)]


def ranks_by_incidence(summary: RegionSummary) -> bool:
    """Where most regions have a population, and some region has enough cases."""
    parts = summary.parts
    is_enough = parts["current"] & (parts["latest"] >= FEWEST_FOR_INCIDENCE) & parts["per_100k"].notna()
    return bool((parts["population"] > 0).mean() > 0.5 and is_enough.any())


def describe_view(summary: RegionSummary) -> dict[str, Any]:
    """What a page knows of a view before it loads any of its files."""
    view, table = summary.view, summary.table
    return {
        "number": view.number,
        "key": view.key,
        "label": view.label,
        "kind": view.kind,
        "period": view.period,
        "mainPeriod": view.main_period,
        "hiddenBelow": view.hidden_below,
        "lastDate": str(view.dates[-1]),
        "targets": summary.targets.astype(str).tolist(),
        "ended": summary.ended and str(summary.ended),
        "byIncidence": ranks_by_incidence(summary),
        "largest": int(np.lexsort((table["latest"].fillna(0), table["population"].fillna(0)))[-1]),
    }


def write_region_table(summary: RegionSummary, folder: Path) -> None:
    table, decimals = summary.table, DECIMALS[summary.view.kind]
    figures = {
        "weeks": json_array(json_rows(summary.weeks, decimals)),
        "latest": plain(table["latest"], DECIMALS["rate"]),
        "forecast": json_array(json_rows(summary.forecast, decimals + 2)),
        "estimate": json_array(json_rows(summary.estimate, decimals + 2)),
        "changePct": plain(table["change_pct"], 3),
        "per100k": plain(table["per_100k"], 4),
        "doublingDays": plain(table["doubling_days"], 0),
        "halvingDays": plain(table["halving_days"], 0),
        "spanDays": plain(table["span_days"], 0),
        "rise": plain(table["rise"], 2),
        "trendWords": list(map(cache(label), table["trend_words"].tolist())),
        "waveWords": table["wave_words"].tolist(),
        "waveDoubted": table["wave_doubt"].notna().tolist(),
        "latestDate": table["latest_date"].tolist(),
        **{name: table[name].tolist() for name in ("direction", "wave", "warnings", "fallback", "aggregate")},
    }
    texts = {str(name): column.tolist() for name, column in split_keys(table[["region", "name"]]).items()}
    write_script(folder, f"table-{summary.view.number}", figures, texts)
