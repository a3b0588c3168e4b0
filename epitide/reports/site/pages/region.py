"""The region page's charts and the notes beside them, in small files that it loads on demand.

The files are numbered, because a region's name is no safe path.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Dates, Floats, Signal, weekday_of
from epitide.reports.site import model_words, problem_words
from epitide.reports.site.drawing import DECIMALS, by_row, json_array, json_rows, write_script
from epitide.reports.site.pages.alarms import outbreak_notes
from epitide.reports.site.pages.covariates import covariate_notes
from epitide.reports.site.pages.overview import RegionSummary, share
from epitide.reports.site.pages.record import record_notes
from epitide.reports.site.pages.scenarios import bed_notes, scenario_notes
from epitide.reports.site.pages.seasons import season_notes
from epitide.reports.site.views import SHOWN_QUANTILES, SignalView, dates_of
from epitide.reports.site.weeks import weekly_signal, whole_weeks
from epitide.reports.site.wording import label, signal_label, threshold_parts
from epitide.translation import ENGLISH, _, language
from epitide.vocabulary import ENSEMBLE, Kind, Period

logger = logging.getLogger(__name__)

REGIONS_PER_FILE: Final = 40
# A region's notes take ten times the memory of its figures, so they are made for this many files at a time.
_FILES_AT_ONCE: Final = 50
_DAYS_OF_DAILY_HISTORY: Final = 112
_WEEKS_OF_CONTEXT: Final = 52
_NOWCAST_PERIODS: Final = 21

_EVENT_DAYS_BACK: Final = 365
_EVENT_DAYS_AHEAD: Final = 56
_CROSSING_COLUMNS: Final = ["threshold", "period", "target_date", "probability", "likely", "in_any"]
_OF_MODELS: Final = ("model_", "fallback", "no_forecast", "no_projection", "event_unused")
_WAVE_COLUMNS: Final = [name for name in tables.WAVES if name not in ("region", "signal", "rise_date")]


@dataclass(frozen=True)
class _Rows:
    """An array whose first axis is the region, so that each file takes its own share."""

    values: Floats
    decimals: int

    def take(self, rows: slice) -> "_Rows":
        return _Rows(self.values[rows], self.decimals)

    def json(self, rows: slice) -> bytes:
        return json_array(self._texts[rows])

    @cached_property
    def _texts(self) -> list[bytes]:
        return json_rows(self.values, self.decimals)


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
        "population": _Rows(view.population, 0),
        "earlier": _earlier(view),
        "rt": view.rt and {"dates": _days(view.rt.dates), "values": _Rows(view.rt.values[view.panel_rows], 2)},
        "contextDates": _days(weeks[-_WEEKS_OF_CONTEXT:]),
        "context": [_Rows(values[:, -_WEEKS_OF_CONTEXT:], DECIMALS[kind]) for *words, kind, values in context],
    }
    texts = {
        "members": members,
        "contextNames": [entry[:3] for entry in context],
        "models": {name: model_words.describe(name) for name in [*members, *view.problems["model"].dropna().unique()]},
        "kinds": {kind: problem_words.title(kind) for kind in view.problems["kind"].unique()},
    }
    for first in range(0, len(view.regions), at_once := _FILES_AT_ONCE * REGIONS_PER_FILE):
        rows = slice(first, first + at_once)
        changes = None if forecast_changes is None else forecast_changes[rows].assign(row=lambda own: range(len(own)))
        own = _mapped(figures, partial(_Rows.take, rows=rows))
        _write_files(summary.of_rows(rows), changes, own, texts, first, folder)


def _write_files(
    summary: RegionSummary,
    changes: pd.DataFrame | None,
    figures: dict[str, Any],
    texts: dict[str, Any],
    first: int,
    folder: Path,
) -> None:
    """For the regions of a view from its row `first` on."""
    view, failed = summary.view, list[str]()
    with _optional("alarms", failed):
        chart = figures["charts"][view.period]
        chart["limits"] = _limits(view, chart["dates"])
    notes = _region_notes(summary, changes, failed)
    for start in range(0, len(view.regions), REGIONS_PER_FILE):
        rows = slice(start, start + REGIONS_PER_FILE)
        own = _mapped(figures, partial(_Rows.json, rows=rows)), texts | {"failed": failed, "notes": notes[rows]}
        write_script(folder, f"{view.number}-{(first + start) // REGIONS_PER_FILE}", *own, packed=True)


@contextmanager
def _optional(part: str, failed: list[str]) -> Iterator[None]:
    """The forecasts must not be lost with a part that stands beside them. The page says which are `failed`."""
    try:
        yield
    except Exception as error:
        logger.warning("The region pages are without their %s (%s: %s).", part, type(error).__name__, error)
        logger.debug("Its traceback:", exc_info=True)
        failed.append(part)


def _mapped(figures: Any, function: Callable[[_Rows], Any]) -> Any:
    if isinstance(figures, _Rows):
        return function(figures)
    if isinstance(figures, dict):
        return {name: _mapped(item, function) for name, item in figures.items()}
    return [_mapped(item, function) for item in figures] if isinstance(figures, list) else figures


def _days(dates: Dates) -> tuple[str, ...]:
    return tuple(dates.astype("datetime64[D]").astype(str).tolist())


def _weekly(view: SignalView, name: str, days: slice) -> Signal:
    signal = view.signal if name == view.name else view.beside(name)
    return signal if view.period != "day" else weekly_signal(signal, days)


def _chart(view: SignalView, period: Period, dates: Dates, signal: Signal, members: list[str]) -> dict[str, Any]:
    """`ensemble` is [region, shown quantile, target]. `nowcastSd` lines up with the last of the dates."""
    forecasts, is_own, decimals = view.forecasts, view.forecasts["period"] == period, DECIMALS[view.kind]
    targets, shown = dates_of(forecasts["target_date"][is_own]), np.s_[:, signal.values.shape[1] - len(dates) :]

    def of(model: str, columns: list[str]) -> Floats:
        rows = forecasts[["row", "target_date", *columns]][is_own & (forecasts["model"] == model)]
        return view.grid(rows, targets, columns).transpose(0, 2, 1)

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


def _limits(view: SignalView, dates: Sequence[str]) -> _Rows | None:
    """[region, (expected, limit, alarm), date], lined up with the last of the dates."""
    outbreaks, days = view.content.outbreaks, np.array(dates, dtype="datetime64[D]")
    if not len(days):
        return None
    rows = view.rows_of(outbreaks, ["date", "period", "chance", "expected", "limit", "alarm"])
    rows = rows[(rows["date"] >= days[0]) & (rows["period"] == view.period) & rows["chance"].notna()]
    if rows.empty:
        return None
    judged = days[days >= rows["date"].to_numpy().min()]
    values = view.grid(rows, judged, ["expected", "limit", "alarm"], by="date").transpose(0, 2, 1)
    values[:, 0] = np.where(values[:, 0] < 10, values[:, 0], values[:, 0].round())
    return _Rows(values, 1)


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
        population = view.population[:, None]
        if name == "vaccinated" and signal.kind == "level" and not np.isnan(population[is_own]).any():
            found.append(
                (signal_label(name), _("% of the population"), "rate", (100 * share(known, population)).round(1))
            )
        else:
            found.append((signal_label(name), _unit(signal.kind, view.main_period), signal.kind, values))
        if (view.name, name) == ("cases", "tests"):
            cases = _weekly(view, view.name, days).values
            positivity = 100 * share(np.where(view.is_hidden(cases), np.nan, cases), known)
            found.append((signal_label("positivity"), _("Cases as a % of tests"), "rate", positivity.round(2)))
    return found


def _unit(kind: Kind, period: Period) -> str:
    if period == "month":
        return _("Total for each month") if kind == "count" else _("For each month")
    return _("Total for each week") if kind == "count" else _("On the last day of each week")


def _problems(view: SignalView) -> pd.DataFrame:
    """All of a series', of any date. `of_models` parts those about its forecast from those about its data."""
    problems = view.problems
    kinds, details = problems["kind"].tolist(), problems["detail"].tolist()
    return problems.assign(
        detail=list(map(problem_words.explain, kinds, details)), of_models=problems["kind"].str.startswith(_OF_MODELS)
    )


def _thresholds(view: SignalView) -> pd.DataFrame:
    chances = highest_chances(view, view.content.crossings)
    titles = {threshold: _threshold_title(threshold) for threshold in chances["threshold"].unique()}
    chances = chances.assign(threshold=chances["threshold"].map(titles))
    return chances.reindex(columns=["row", *_CROSSING_COLUMNS, "above"])


def _threshold_title(threshold: str) -> str:
    if language() == ENGLISH:
        return threshold
    name, limit, per_100k = threshold_parts(threshold)
    return ", ".join(filter(None, [name, _("{limit} per 100,000", limit=limit) if per_100k else limit]))


def _region_notes(summary: RegionSummary, changes: pd.DataFrame | None, failed: list[str]) -> list[dict[str, Any]]:
    view = summary.view
    problems, waves, trends = _problems(view), _waves(summary), summary.table.reset_index(names="row")
    if language() != ENGLISH:  # The stored reasons are English.
        trends = trends.assign(reason=None)
    lists: dict[str, Mapping[int, Sequence[object]]] = {
        "waves": by_row(waves, ["wave", "start_date", "peak_date", "status"]),
        "problems": by_row(problems[~problems["of_models"]], ["kind", "date", "detail", "fault", "recent"]),
        "modelNotes": by_row(problems[problems["of_models"]], ["kind", "model", "detail"]),
        "events": _events(view),
        "crossings": by_row(_thresholds(view), [*_CROSSING_COLUMNS, "above"]),
        "record": record_notes(view),
        **{name: defaultdict(list) for name in ("outbreaks", "scenarios", "beds", "covariates")},
    }
    singles: dict[str, dict[int, list[dict[str, Any]]]] = {
        "wave": by_row(waves.drop_duplicates("row", keep="last"), _WAVE_COLUMNS),
        "trend": by_row(trends, ["reason", "rt", "rt_low", "rt_high"]),
        "forecast": by_row(view.forecasts[["row", "origin_date"]].drop_duplicates("row"), ["origin_date"]),
        "forecastChange": {} if changes is None else by_row(changes, list(changes.columns[1:])),
    }
    with _optional("alarms", failed):
        lists["outbreaks"] = by_row(outbreak_notes(view), ["date", "period", "observed", "expected", "limit", "alarm"])
    with _optional("season", failed):
        singles["season"] = season_notes(view)
    with _optional("scenarios", failed):
        lists["scenarios"] = scenario_notes(view)
    with _optional("beds", failed):
        lists["beds"] = bed_notes(view)
    with _optional("covariates", failed):
        lists["covariates"] = covariate_notes(summary)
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
    notes = waves["fit_note"]
    if language() != ENGLISH:  # The stored notes are English.
        fitted = _("The peak, size and end are those of a fitted curve, with 90% ranges.")
        notes = pd.Series(_("The peak, size and end cannot be estimated yet."), waves.index)
        notes = notes.mask(waves["peak_date"].notna(), fitted).mask(waves["status"] == "over", _("The wave is over."))
    note = _("No peak, size or end is shown: the fitted curve disagrees with the trend or the forecast.")
    return waves.assign(**estimates, fit_note=notes.mask(unfit, note))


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
