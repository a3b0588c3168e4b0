"""Waves: a test opens them, PELT dates them, and a Richards curve says where the current one is going.

Here they become the `waves` table of a panel, and the changes of status between two views of it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.estimates import WaveSettings
from epitide.errors import InputError
from epitide.models.detection.holidays import holiday_dips
from epitide.models.detection.waves.detection import Wave, follow_waves, last_periods
from epitide.models.detection.waves.outlook import Interval, Outlook, Refusal, project_waves
from epitide.panel import Floats, Ints, Panel
from epitide.vocabulary import Vantage

Row = dict[str, object]

_NOT_FITTED = {
    "provisional": "No peak, size or end is given: the wave is not confirmed yet.",
    "withdrawn": "The rise did not grow into a wave.",
    "over": "The wave is over; its peak, size and end are observed.",
}

# After half a week or more of holiday dips, a curve can take them for the peak for this long.
_SETTLING_WEEKS: Final = 3
_NEWS_AGE: Final = pd.Timedelta(days=28)


class _Known(NamedTuple):
    wave: Wave
    first_detected: np.datetime64


def update_waves(panel: Panel, previous: pd.DataFrame, settings: WaveSettings) -> pd.DataFrame:
    """Carry the waves of every watched series forward. `previous` is this table as last seen, or empty.

    A wave keeps its number and its `first_detected`; one that is new takes the next number and the panel's origin.
    """
    known, origin, rows = _known_waves(panel, previous), np.datetime64(panel.origin), []
    for signal, watched in _watched(panel, settings):
        if not len(watched):
            continue
        dips, lifted = holiday_dips(panel, panel.signals[signal].values)
        dips, lifted = dips[watched], lifted[watched]
        counts, regions = np.where(dips, np.nan, lifted), [panel.regions[row] for row in watched]
        earlier = [known[region, signal] for region in regions]
        followed = follow_waves(lifted, [[one.wave for one in own] for own in earlier], panel.period_days, settings)
        lately_dipped = dips[:, -_SETTLING_WEEKS * panel.main_steps :].mean(axis=1) >= 1 / (2 * _SETTLING_WEEKS)
        outlooks = _outlooks(counts, followed, panel.period_days)
        each = zip(watched, regions, counts, lately_dipped, earlier, followed, strict=True)
        for place, (row, region, series, dipped, before, waves) in enumerate(each):
            ends = last_periods(lifted[place], waves, panel.period_days)
            rows += [
                {
                    "region": region,
                    "signal": signal,
                    "wave": index + 1,
                    "start_date": _date(panel, wave.start),
                    "rise_date": _date(panel, wave.rise),
                    "first_detected": before[index].first_detected if index < len(before) else origin,
                    "status": wave.status,
                    **_course(panel, series, wave, outlooks.get((place, index)), dipped),
                    **(_observed(panel, panel.signals[signal].values[row], wave, ends[wave]) if wave in ends else {}),
                }
                for index, wave in enumerate(waves)
            ]
    return tables.conform(pd.DataFrame(rows), tables.WAVES)


def _watched(panel: Panel, settings: WaveSettings) -> Iterator[tuple[str, Ints]]:
    if panel.period == "month":  # A wave is opened, confirmed and dated by changes from week to week.
        return
    for name, signal in panel.signals.items():
        if settings.signals is None:
            watched = signal.forecast & (signal.kind == "count")
        elif name in settings.signals and signal.kind != "count":
            raise InputError(
                f"Waves are found in counts, but '{name}' is a {signal.kind}. Remove it from waves.signals."
            )
        else:
            watched = np.full(len(panel.regions), name in settings.signals)
        yield name, np.flatnonzero(watched)


def _known_waves(panel: Panel, previous: pd.DataFrame) -> defaultdict[tuple[str, str], list[_Known]]:
    previous = previous.sort_values("wave")

    def positions(column: str) -> list[int]:
        dates = previous[column].fillna(previous["start_date"]).to_numpy().astype("datetime64[D]")
        found: list[int] = ((dates - panel.dates[0]) // np.timedelta64(panel.period_days, "D")).tolist()
        return found

    known: defaultdict[tuple[str, str], list[_Known]] = defaultdict(list)
    columns = (previous[column].to_numpy() for column in ("region", "signal", "status", "first_detected"))
    for region, signal, status, detected, rise, start, peak in zip(
        *columns, positions("rise_date"), positions("start_date"), positions("peak_date"), strict=True
    ):
        known[region, signal].append(_Known(Wave(rise, start, status, peak if status == "over" else None), detected))
    return known


def _outlooks(
    counts: Floats, followed: Sequence[Sequence[Wave]], period_days: int
) -> dict[tuple[int, int], Outlook | Refusal]:
    """By a series' place and a wave's, for those under way whose start the data reach."""
    fitted = {
        (place, index): counts[place, wave.start :]
        for place, waves in enumerate(followed)
        for index, wave in enumerate(waves)
        if wave.status not in _NOT_FITTED and 0 <= wave.start < counts.shape[1]
    }
    return dict(zip(fitted, project_waves(list(fitted.values()), period_days), strict=True))


def _course(panel: Panel, counts: Floats, wave: Wave, outlook: Outlook | Refusal | None, lately_dipped: bool) -> Row:
    if wave.status in _NOT_FITTED:
        peak = {} if wave.peak is None else {"peak_date": _date(panel, wave.peak)}
        return {**peak, "fit_note": _NOT_FITTED[wave.status]}
    if outlook is None:
        return {"fit_note": "No peak, size or end is given: the data no longer reach the wave's start."}
    if isinstance(outlook, Refusal):
        return {"fit_note": f"No peak, size or end is given: {outlook.reason}."}
    if lately_dipped and outlook.peak_day.high > _days_before_dip(panel, counts[wave.start :]):
        return {"fit_note": "No peak, size or end is given: its bend may be only the dip over the holidays."}

    def dates(days: Interval) -> list[np.datetime64]:
        return [_date(panel, wave.start + int(day // panel.period_days)) for day in astuple(days)]

    estimates: dict[str, Sequence[object]] = {
        "peak_date": dates(outlook.peak_day),
        "peak_height": astuple(outlook.peak_height),
        "final_size": astuple(outlook.final_size),
        "end_date": dates(outlook.end_day),
    }
    row: Row = {"fit_note": "The peak, size and end are those of a fitted Richards curve, with 90% intervals."}
    for name, values in estimates.items():
        row.update(zip((f"{name}_low", name, f"{name}_high"), values, strict=True))
    return row


def _observed(panel: Panel, counts: Floats, wave: Wave, end: int) -> Row:
    """The height of daily counts is their mean in the peak's week, like the curve's, which has no weekday effects."""
    peak, reach = wave.peak or wave.start, panel.main_steps // 2
    top = counts[max(peak - reach, 0) : peak + reach + 1]
    return {
        "peak_height": np.nanmean(top) if np.isfinite(top).any() else np.nan,
        "final_size": np.nansum(counts[wave.start : end + 1]),
        "end_date": _date(panel, end),
    }


def _days_before_dip(panel: Panel, counts: Floats) -> int:
    """Up to a week before the newest weeks' first missing count, since a peak needs some fall after it."""
    first = max(len(counts) - (_SETTLING_WEEKS + 2) * panel.main_steps, 0)
    return (first + int(np.isnan(counts[first:]).argmax())) * panel.period_days - 7


def _date(panel: Panel, position: int) -> np.datetime64:
    """A position may lie outside the panel's dates."""
    date: np.datetime64 = panel.dates[0] + np.timedelta64(position * panel.period_days, "D")
    return date


def status_changes(previous: pd.DataFrame, current: pd.DataFrame, vantage: Vantage) -> pd.DataFrame:
    """One row for each wave that is new or has another status. `previous_status` is empty for a new one.

    Nothing in old data is news. Nor is a wave that had turned before it was first seen, or one that was already a
    month old at the first look at its series.
    """
    before = previous[[*tables.WAVE_KEY, "status"]].rename(columns={"status": "previous_status"})
    waves = current.merge(before, how="left", on=tables.WAVE_KEY, validate="one_to_one")
    is_known = waves["previous_status"].notna()
    in_known_series = is_known.groupby([waves["region"], waves["signal"]]).transform("any").astype(bool)
    is_recent = waves["rise_date"] >= pd.Timestamp(vantage.known_on) - _NEWS_AGE
    is_opening = waves["status"].isin(["provisional", "confirmed"]) & (is_recent | in_known_series)
    is_fresh = vantage.known_on - vantage.origin <= _NEWS_AGE
    events = waves.assign(origin_date=pd.Timestamp(vantage.origin), is_news=(is_known | is_opening) & is_fresh)
    changed = events[~is_known | (waves["status"] != waves["previous_status"])]
    return tables.conform(changed, tables.WAVE_EVENTS).reset_index(drop=True)
