"""The region page's charts and the notes beside them, in small files that it loads on demand.

The files are numbered, because a region's name is no safe path.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Dates, Floats, Signal, weekday_of
from epitide.reports.site.drawing import DECIMALS, by_row, plain, write_script
from epitide.reports.site.pages.alarms import outbreak_notes
from epitide.reports.site.pages.overview import RegionSummary, share
from epitide.reports.site.pages.record import record_notes
from epitide.reports.site.pages.scenarios import bed_notes, scenario_notes
from epitide.reports.site.pages.seasons import season_notes
from epitide.reports.site.views import SHOWN_QUANTILES, SignalView, dates_of
from epitide.reports.site.weeks import weekly_signal, whole_weeks
from epitide.reports.site.wording import label
from epitide.vocabulary import ENSEMBLE, Kind, Period

REGIONS_PER_FILE: Final = 40
_DAYS_OF_DAILY_HISTORY: Final = 112
_WEEKS_OF_CONTEXT: Final = 52
_NOWCAST_PERIODS: Final = 21

_MOST_PROBLEMS: Final = 20
_EVENT_DAYS_BACK: Final = 365
_EVENT_DAYS_AHEAD: Final = 56
_CROSSING_COLUMNS: Final = ["threshold", "period", "target_date", "probability", "likely", "in_any"]
_WAVE_COLUMNS: Final = [name for name in tables.WAVES if name not in ("region", "signal", "rise_date")]


@dataclass(frozen=True)
class _Rows:
    """An array whose first axis is the region, so that each file takes its own share."""

    values: Floats
    decimals: int


def write_chart_data(summary: RegionSummary, forecast_changes: pd.DataFrame | None, folder: Path) -> None:
    """Write `NUMBER-PART.js` files, each with `REGIONS_PER_FILE` of the view's regions, in their order."""
    view = summary.view
    members = sorted(set(view.forecasts["model"].unique()) - {ENSEMBLE})
    week_targets = dates_of(view.forecasts["target_date"][view.forecasts["period"] == view.main_period])
    days = whole_weeks(view.dates, int(weekday_of(week_targets[:1] if len(week_targets) else view.dates[-1:])[0]))
    weeks = view.dates if view.period != "day" else view.dates[days][6::7]
    charts = {view.main_period: _chart(view, view.main_period, weeks, _weekly(view, view.name, days), members)}
    if view.period == "day":
        charts["day"] = _chart(view, "day", view.dates[-_DAYS_OF_DAILY_HISTORY:], view.signal, members)
    context = _context(view, days)
    figures = {
        "charts": charts,
        "earlier": _earlier(view),
        "rt": view.rt and {"dates": _days(view.rt.dates), "values": _Rows(view.rt.values[view.panel_rows], 2)},
        "contextDates": _days(weeks[-_WEEKS_OF_CONTEXT:]),
        "context": [_Rows(values[:, -_WEEKS_OF_CONTEXT:], DECIMALS[kind]) for _, _, kind, values in context],
    }
    texts = {"members": members, "contextNames": [entry[:3] for entry in context]}
    notes = _region_notes(summary, forecast_changes)
    for part, start in enumerate(range(0, len(view.regions), REGIONS_PER_FILE)):
        rows = slice(start, start + REGIONS_PER_FILE)
        write_script(folder, f"{view.number}-{part}", _share_of(figures, rows), texts | {"notes": notes[rows]})


def _share_of(part: Any, rows: slice) -> Any:
    if isinstance(part, _Rows):
        return plain(part.values[rows], part.decimals)
    if isinstance(part, dict):
        return {name: _share_of(item, rows) for name, item in part.items()}
    return [_share_of(item, rows) for item in part] if isinstance(part, list) else part


def _days(dates: Dates) -> tuple[str, ...]:
    return tuple(dates.astype("datetime64[D]").astype(str).tolist())


def _weekly(view: SignalView, name: str, days: slice) -> Signal:
    signal = view.signal if name == view.name else view.beside(name)
    return signal if view.period != "day" else weekly_signal(signal, days)


def _chart(view: SignalView, period: Period, dates: Dates, signal: Signal, members: list[str]) -> dict[str, Any]:
    """`ensemble` is [region, shown quantile, target]. `nowcastSd` lines up with the last of the dates."""
    forecasts, decimals = view.forecasts[view.forecasts["period"] == period], DECIMALS[view.kind]
    targets, shown = dates_of(forecasts["target_date"]), np.s_[:, signal.values.shape[1] - len(dates) :]

    def of(model: str, columns: list[str]) -> Floats:
        return view.grid(forecasts[forecasts["model"] == model], targets, columns).transpose(0, 2, 1)

    # The weeks are quoted elsewhere too, and would disagree if they were rounded twice.
    return {
        "dates": _days(dates),
        "adjusted": _Rows(signal.values[shown], decimals),
        "reported": _Rows(signal.reported[shown], decimals),
        "nowcastSd": None if signal.nowcast_sd is None else _Rows(signal.nowcast_sd[:, -_NOWCAST_PERIODS:], 3),
        "targets": _days(targets),
        "ensemble": _Rows(of(ENSEMBLE, SHOWN_QUANTILES), decimals + 2 * (period != "day")),
        "members": [_Rows(of(model, ["q500"])[:, 0], decimals) for model in members],
    }


def _earlier(view: SignalView) -> list[dict[str, Any]]:
    """`values` is [region, (median, low, high), target]."""
    if view.content.earlier is None:
        return []
    found = []
    for (origin, mode), rows in view.on_calendar(view.rows_of(view.content.earlier)).groupby(["origin_date", "mode"]):
        targets = dates_of(rows["target_date"])
        values = _Rows(view.grid(rows, targets, ["q500", "q025", "q975"]).transpose(0, 2, 1), DECIMALS[view.kind])
        found.append({"origin": f"{origin:%Y-%m-%d}", "mode": mode, "targets": _days(targets), "values": values})
    return found


def _context(view: SignalView, days: slice) -> list[tuple[str, str, Kind, Floats]]:
    """The title, unit, kind and weekly values of each covariate that a region reports itself, and of positivity."""
    found: list[tuple[str, str, Kind, Floats]] = []
    for name, signal in view.panel.signals.items():
        if name == view.name or signal.forecast.any():
            continue
        is_own = ~np.isnan(signal.reported[view.panel_rows]).all(axis=1, keepdims=True)
        values = np.where(is_own, _weekly(view, name, days).values, np.nan)
        known = np.where(view.is_hidden(values), np.nan, values)
        population = view.panel.population[view.panel_rows, None]
        if name == "vaccinated" and signal.kind == "level" and not np.isnan(population[is_own]).any():
            found.append(("Vaccinated", "% of the population", "rate", (100 * share(known, population)).round(1)))
        else:
            found.append((label(name), _unit(signal.kind, view.main_period), signal.kind, values))
        if (view.name, name) == ("cases", "tests"):
            cases = _weekly(view, view.name, days).values
            positivity = 100 * share(np.where(view.is_hidden(cases), np.nan, cases), known)
            found.append(("Positivity", f"Cases as a % of tests, each {view.main_period}", "rate", positivity.round(2)))
    return found


def _unit(kind: Kind, period: Period) -> str:
    if kind == "count":
        return f"Total for each {period}"
    return "For each month" if period == "month" else "On the last day of each week"


def _region_notes(summary: RegionSummary, changes: pd.DataFrame | None) -> list[dict[str, Any]]:
    view = summary.view
    problems = view.problems[view.problems["fault"] | view.problems["recent"]].groupby("row").head(_MOST_PROBLEMS)
    problems = problems.assign(kind=problems["kind"].str.replace("_", " ").str.capitalize())
    waves = _waves(summary)
    lists: dict[str, Mapping[int, Sequence[object]]] = {
        "waves": by_row(waves, ["wave", "start_date", "peak_date", "status"]),
        "problems": by_row(problems, ["kind", "date", "detail", "fault", "recent"]),
        "events": _events(view),
        "crossings": by_row(highest_chances(view, view.content.crossings), _CROSSING_COLUMNS),
        "outbreaks": by_row(outbreak_notes(view), ["date", "period", "observed", "expected", "limit", "alarm"]),
        "record": record_notes(view),
        "scenarios": scenario_notes(view),
        "beds": bed_notes(view),
    }
    singles: dict[str, dict[int, list[dict[str, Any]]]] = {
        "wave": by_row(waves.drop_duplicates("row", keep="last"), _WAVE_COLUMNS),
        "season": season_notes(view),
        "trend": by_row(summary.table.reset_index(names="row"), ["reason", "rt", "rt_low", "rt_high"]),
        "forecast": by_row(view.forecasts[["row", "origin_date"]].drop_duplicates("row"), ["origin_date"]),
        "forecastChange": {} if changes is None else by_row(changes, list(changes.columns[1:])),
    }
    return [
        {name: found[row] for name, found in lists.items()}
        | {name: found[row][0] for name, found in singles.items() if row in found}
        for row in range(len(view.regions))
    ]


def _waves(summary: RegionSummary) -> pd.DataFrame:
    """Without the estimates of a curve that the series' state contradicts."""
    waves = summary.view.waves
    unfit = ~waves.duplicated("row", keep="last") & waves["row"].isin(summary.table.index[~summary.table["peak_fits"]])
    estimates = {name: waves[name].mask(unfit) for name in _WAVE_COLUMNS if name.startswith(("peak", "final", "end"))}
    note = "No peak, size or end is shown: the fitted curve disagrees with the trend or the forecast."
    return waves.assign(**estimates, fit_note=waves["fit_note"].mask(unfit, note))


def highest_chances(view: SignalView, crossings: pd.DataFrame | None) -> pd.DataFrame:
    """For each region and threshold, the first target at which a crossing is likely, or else the likeliest one.

    `in_any` is the chance of a crossing at any of the targets, where there are several.
    """
    if crossings is None:
        return pd.DataFrame(columns=["row", *_CROSSING_COLUMNS]).astype({"likely": bool})
    rows = view.rows_of(crossings)
    rows = rows[rows["target_date"] >= rows["origin_date"]]
    by_then = rows.reindex(columns=["row", "threshold", "probability_by_then"]).groupby(["row", "threshold"])
    chances = by_then["probability_by_then"]
    rows = rows.assign(in_any=chances.transform("max").where(chances.transform("count") > 1))
    ordered = rows.assign(rank=rows["probability"].mask(rows["likely"], 1)).sort_values(
        ["rank", "target_date"], ascending=[False, True]
    )
    return ordered.drop_duplicates(["row", "threshold"])


def _events(view: SignalView) -> defaultdict[int, list[tuple[str, str, str]]]:
    """The name, first day and last day of each run of an event."""
    periods, origin = view.panel.periods, np.datetime64(view.content.origin)
    found = defaultdict(list)
    for name, values in view.panel.events.items():
        positions = periods.position(view.dates[0]) + np.arange(values.shape[1])
        dates = periods.last_day(positions)
        near = (dates > origin - _EVENT_DAYS_BACK) & (dates < origin + _EVENT_DAYS_AHEAD)
        edges = np.diff((values[view.panel_rows][:, near] > 0).astype(np.int8), prepend=0, append=0)
        (rows, starts), stops = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
        firsts, lasts = periods.first_day(positions[near]).astype(str).tolist(), dates[near].astype(str).tolist()
        title = label(name)
        for row, start, stop in zip(rows.tolist(), starts.tolist(), stops.tolist(), strict=True):
            found[row].append((title, firsts[start], lasts[stop - 1]))
    return found
