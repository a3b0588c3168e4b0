"""The series that a view leads with: the region that holds the others or, failing that, their sum."""

from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

from epitide.panel import Dates, Floats
from epitide.reports.site.pages.overview import SPARKLINE_WEEKS, RegionSummary
from epitide.reports.site.pages.small_charts import Fan, fan
from epitide.reports.site.views import SHOWN_QUANTILES, SignalView, dates_of
from epitide.reports.site.weeks import last_weeks
from epitide.reports.site.wording import change, period_name
from epitide.translation import _, decimal, ngettext, whole
from epitide.vocabulary import ENSEMBLE

_CHART_PERIODS: Final = 18
# Regions outside the largest whole, such as cases of unknown residence, may add up to this share of it.
_MOST_OUTSIDE: Final = 0.1
# Of thousands of regions, some always lack a week. It is drawn if they have at most this share of the latest total.
_MOST_LACKING: Final = 0.05


class Figure(NamedTuple):
    title: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class National:
    """`region` is its row of the regions' table, and None for a sum, which has no trend and no forecast."""

    region: dict[Any, Any] | None
    name: str
    latest: str
    change_pct: float
    weeks: Floats
    figures: list[Figure]
    chart: Fan | None
    forecast: Figure | None = None


def national_of(summary: RegionSummary) -> National | None:
    row = _row_of_the_whole(summary)
    return _sum_of_parts(summary) if row is None else _whole(summary, row)


def _row_of_the_whole(summary: RegionSummary) -> int | None:
    table = summary.table
    if len(table) == 1:
        return 0
    sizes = pd.Series(np.nansum(summary.weeks, axis=1))
    wholes = sizes[table["outermost"] & ~table["part"] & table["current"] & table["latest"].notna()]
    if wholes.empty:
        return None
    row = int(wholes.index.to_numpy()[wholes.argmax()])
    if table["aggregate"][row]:
        return row
    outside = sizes[table["outermost"] & ~table["aggregate"]].drop(row).sum()
    return row if outside <= _MOST_OUTSIDE * sizes[row] else None


def _whole(summary: RegionSummary, row: int) -> National:
    view, region = summary.view, summary.table.loc[row].to_dict()
    last_day = np.datetime64(region["latest_date"] or view.dates[-1], "D")
    figures = [Figure(_latest_title(view), view.words(region["latest"]), when(view, last_day))]
    figures += _change(view, region["change_pct"])
    if not np.isnan(region["per_100k"]):
        figures.append(Figure(_("Per 100,000"), decimal(region["per_100k"], 1)))
    if summary.ended and not np.isnan(summary.estimate[row, 0]):
        title = _("Estimate, {period}", period=when(view, np.datetime64(summary.ended)))
        figures.append(_with_range(view, title, summary.estimate[row]))
    forecast = None
    if len(summary.targets) and not np.isnan(summary.forecast[row, -1, 0]):
        title = _("Forecast, {period}", period=when(view, summary.targets[-1]))
        figures.append(forecast := _with_range(view, title, summary.forecast[row, -1]))
    own = view.forecasts[view.forecasts["row"] == row]
    own = own[(own["model"] == ENSEMBLE) & (own["period"] == view.main_period)]
    targets, values = dates_of(own["target_date"]), last_weeks(view.signal, view.period, _CHART_PERIODS)[row]
    chart = fan(_dates_up_to(view, last_day), values, targets, view.grid(own, targets, SHOWN_QUANTILES)[row])
    return National(
        region, region["name"], figures[0].value, region["change_pct"], summary.weeks[row], figures, chart, forecast
    )


def _sum_of_parts(summary: RegionSummary) -> National | None:
    view, parts = summary.view, summary.parts
    if view.kind == "rate" or not parts["current"].any():
        return None
    last_day = _newest_common_date(parts[parts["current"]])
    values = last_weeks(view.signal, view.period, _CHART_PERIODS, int(view.dates.searchsorted(last_day)))[parts.index]
    if not len(values := values[~np.isnan(values[:, -2:]).any(axis=1)]):
        return None
    is_hidden = view.is_hidden(values)
    latest = values[~is_hidden[:, -1], -1].sum()
    lacking = values[:, -1] @ np.isnan(values)
    is_complete = (lacking <= _MOST_LACKING * latest) & ~np.isnan(values).all(axis=0) & ~is_hidden.any(axis=0)
    totals = np.where(is_complete, np.nansum(values, axis=0), np.nan)
    if len(values) == len(parts):
        name = ngettext("Total across {count} region", "Total across {count} regions", len(parts))
    else:
        name = _("Total across {number} of {total} regions", number=whole(len(values)), total=whole(len(parts)))
    lacks_hidden = is_hidden[:, -1].any()
    if lacks_hidden and not latest:
        return None
    note = _("without the hidden counts") if lacks_hidden else when(view, last_day)
    change_pct = 100 * (totals[-1] / totals[-2] - 1) if totals[-2] > 0 else np.nan
    figures = [Figure(_latest_title(view), view.words(latest), note), *_change(view, change_pct)]
    figures += _sum_of_estimates(summary) if len(values) == len(parts) else []
    chart = fan(_dates_up_to(view, last_day), totals, summary.targets[:0], np.empty((0, len(SHOWN_QUANTILES))))
    shown = f"≥{figures[0].value}" if lacks_hidden else figures[0].value
    return National(None, name, shown, change_pct, totals[-SPARKLINE_WEEKS:], figures, chart)


def _newest_common_date(regions: pd.DataFrame) -> np.datetime64:
    """The regions that have not reached it hold little of the latest total."""
    ordered = regions.sort_values("latest_date")
    sizes = np.cumsum(ordered["latest"].fillna(0).clip(lower=0).to_numpy() + 1)
    return np.datetime64(ordered["latest_date"].iloc[int((sizes <= _MOST_LACKING * sizes[-1]).sum())], "D")


def _sum_of_estimates(summary: RegionSummary) -> list[Figure]:
    view, medians = summary.view, summary.estimate[summary.parts.index, 0]
    if summary.ended is None or np.isnan(medians).any() or view.is_hidden(medians).any():
        return []
    title = _("Estimate, {period}", period=when(view, np.datetime64(summary.ended)))
    return [Figure(title, view.words(medians.sum(), rough=True), _("not fully reported yet"))]


def when(view: SignalView, last_day: np.datetime64) -> str:
    return period_name(last_day.astype("datetime64[D]").item(), view.main_period, view.kind == "count")


def _dates_up_to(view: SignalView, last_day: np.datetime64) -> Dates:
    steps = np.arange(1 - _CHART_PERIODS, 1)
    if view.period == "month":
        return np.asarray((last_day.astype("datetime64[M]") + steps + 1).astype("datetime64[D]") - 1)
    return np.asarray(last_day + 7 * steps)


def _latest_title(view: SignalView) -> str:
    if view.kind != "count":
        return _("Latest figure")
    return _("Latest month") if view.period == "month" else _("Latest week")


def _change(view: SignalView, change_pct: float) -> list[Figure]:
    note = _("in a month") if view.period == "month" else _("in a week")
    return [] if np.isnan(change_pct) else [Figure(_("Change"), change(change_pct), note)]


def _with_range(view: SignalView, title: str, values: Floats) -> Figure:
    median, low, high = (view.words(value, rough=True) for value in values)
    return Figure(title, median, _("95% range {low} to {high}", low=low, high=high))
