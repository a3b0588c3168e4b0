"""A region's season in a few sentences, and the spans of the seasons to draw beside it."""

from collections.abc import Iterator, Mapping
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.reports.site.drawing import by_row
from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import amount, month_name, percent, period_name, short_date
from epitide.translation import _, pgettext
from epitide.vocabulary import INTENSITIES

_EARLIER_DRAWN: Final = 5
_SURELY_PASSED: Final = 0.9
_LEVELS: Final = [0.025, 0.5, 0.975]
_DATE_LEVELS: Final = [0.1, 0.5, 0.9]

Row = Mapping[Any, Any]


def season_notes(view: SignalView) -> dict[int, list[dict[str, Any]]]:
    """By row, for the seasonal series."""
    if not (found := view.content.seasons):
        return {}
    summaries = view.rows_of(found["season_summaries"])
    if summaries.empty:
        return {}
    peaks = view.rows_of(found["peaks"], ["date", "probability"])
    seasons = view.rows_of(found["seasons"], ["measure", "quantile", "value"])
    summaries = summaries[summaries["period"] == view.panel.main_period]
    wanted = seasons[(seasons["measure"] == "peak_value") & seasons["quantile"].isin(_LEVELS)]
    heights = _lists(wanted["row"], wanted["value"])
    by_then = peaks.groupby("row")["probability"].cumsum()
    dates = [peaks[by_then >= level].groupby("row")["date"].first().to_dict() for level in _DATE_LEVELS]
    drawn = by_row(summaries.groupby("row").tail(_EARLIER_DRAWN + 1), ["season", "first_date", "last_date"])
    chances = _lists(peaks["row"], peaks["probability"].round(3))
    finished = summaries[summaries["finished"]].drop_duplicates("row", keep="last")
    last, notes = finished.set_index("row").to_dict("index"), {}
    for current in summaries[~summaries["finished"]].to_dict("records"):
        row = current["row"]
        outlook = _outlook(view, current, [one[row] for one in dates], heights[row]) if row in heights else ()
        words = {"outlook": " ".join(outlook), "soFar": " ".join(_so_far(view, current, last.get(row)))}
        notes[row] = [words | {"drawn": drawn[row], "peaks": chances.get(row, []), "bands": _bands(current)}]
    return notes


def _lists(rows: "pd.Series[int]", values: "pd.Series[float]") -> dict[int, list[float]]:
    found: dict[int, list[float]] = {}
    for row, value in zip(rows.tolist(), values.tolist(), strict=True):
        found.setdefault(row, []).append(value)
    return found


def _intensity(name: str) -> str:
    return {
        "baseline": pgettext("intensity", "baseline"),
        "low": pgettext("intensity", "low"),
        "medium": pgettext("intensity", "medium"),
        "high": pgettext("intensity", "high"),
        "very_high": pgettext("intensity", "very high"),
    }[name]


def _bands(season: Row) -> list[tuple[str, float]]:
    """Each intensity above the baseline, and the value at which it starts."""
    starts = [season[f"threshold_{name}"] for name in ("onset", *INTENSITIES[2:])]
    return list(zip(map(_intensity, INTENSITIES[1:]), starts, strict=True)) if np.isfinite(starts).all() else []


def _outlook(view: SignalView, season: Row, dates: list[pd.Timestamp], heights: list[float]) -> Iterator[str]:
    passed, name = season["probability_passed"], season["season"]
    if passed >= _SURELY_PASSED:
        yield _("The {season} season has probably peaked: the chance is {chance}.", season=name, chance=_chance(passed))
        return
    early, middle, late = (period_name(date, view.main_period, is_total=False) for date in dates)
    when = {"season": name, "date": middle, "early": early, "late": late}
    if view.main_period == "month":
        yield _("The {season} season is expected to peak around {date} (80% range: {early} to {late}).", **when)
    else:
        yield _(
            "The {season} season is expected to peak around the week to {date} (80% range: {early} to {late}).", **when
        )
    if np.isfinite(heights).all():
        low, median, high = (amount(value, view.kind, rough=True) for value in heights)
        yield _(
            "The peak is expected to be about {value} (95% range: {low} to {high}).", value=median, low=low, high=high
        )
    yield _("The chance that it has passed is {chance}.", chance=_chance(passed))
    if np.isfinite(season["threshold_onset"]):
        likeliest = max(INTENSITIES, key=lambda name: season[f"probability_{name}"])
        chance = _chance(season[f"probability_{likeliest}"])
        yield _(
            "Its likeliest intensity is {level}, with a chance of {chance}.", level=_intensity(likeliest), chance=chance
        )


def _so_far(view: SignalView, season: Row, last: Row | None) -> Iterator[str]:
    is_monthly = view.main_period == "month"

    def peak(one: Row) -> dict[str, str]:
        date = (month_name if is_monthly else short_date)(one["peak_date"])
        return {"season": one["season"], "value": amount(one["peak_value"], view.kind), "date": date}

    if pd.notna(season["peak_date"]):
        if is_monthly:
            yield _("The highest so far in {season} is {value}, in {date}.", **peak(season))
        else:
            yield _("The highest so far in {season} is {value}, in the week to {date}.", **peak(season))
        if isinstance(season["intensity"], str):
            yield _("Its intensity is {level}.", level=_intensity(season["intensity"]))
    if last:
        if is_monthly:
            yield _("The {season} season peaked at {value}, in {date}.", **peak(last))
        else:
            yield _("The {season} season peaked at {value}, in the week to {date}.", **peak(last))
        # Thresholds move from season to season, so a lower peak can have had a higher level.
        if isinstance(last["intensity"], str):
            yield _("Its intensity was {level}, by the thresholds of that time.", level=_intensity(last["intensity"]))
        if view.kind == "count":
            yield _("It had {total} in all.", total=amount(last["total"], view.kind))
    yield _("This season is counted from {month}.", month=month_name(season["first_date"]))


def _chance(probability: float) -> str:
    """A few hundred paths cannot tell a small chance from none."""
    if probability <= 0.01:
        return _("at most {chance}", chance=percent(1))
    return _("at least {chance}", chance=percent(99)) if probability >= 0.99 else percent(100 * probability)
