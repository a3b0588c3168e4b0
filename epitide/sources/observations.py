"""From one signal's readings to its observations: one value for each region and date, with a period."""

from typing import Final

import numpy as np
import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError
from epitide.sources.faults import Faults
from epitide.vocabulary import WEEKDAYS, Period

# A few mistyped dates must not turn a weekly file into a daily one.
_WEEKLY_SHARE: Final = 0.9
_MONTH_DAYS: Final = 28


def to_observations(source: SourceSettings, signal: str, readings: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    key = [column for column in ("region", "date", "as_of") if column in readings]
    readings = _collapse_repeats(readings, [*key, "part"] if source.sum_over else key, signal, faults)
    if source.sum_over:
        readings = _sum_parts(readings, key)
    off_weekday = _off_usual_weekday(readings)
    period = _period(source, signal, readings, off_weekday)
    usable = ~readings["unusable"].to_numpy()
    if period == "week":
        faults.report(
            "misdated_week",
            readings[off_weekday],
            lambda row: (
                f"The value dated {row.date:%Y-%m-%d} was left out: "
                f"the region's other weeks are not dated on a {WEEKDAYS[row.date.weekday()].title()}."
            ),
            signal,
        )
        usable &= ~off_weekday
        if source.week_dated_by == "first_day":
            readings = readings.assign(date=readings["date"] + np.timedelta64(6, "D"))
    kept = readings.loc[usable, [*key, "value"]]
    # Taking from the distinct texts avoids the Python string for each row that `astype` would make.
    region = kept["region"].cat
    return kept.assign(region=region.categories.array.take(region.codes.to_numpy()), signal=signal, period=period)


def _collapse_repeats(readings: pd.DataFrame, key: list[str], signal: str, faults: Faults) -> pd.DataFrame:
    """Keep one reading for each key, and mark it unusable where the file gives that key different values."""
    repeated = readings.duplicated(key, keep=False).to_numpy()
    if not repeated.any():
        return readings
    versions = readings[repeated].drop_duplicates([*key, "value", "unusable"])
    later = versions.duplicated(key).to_numpy()
    firsts = versions[~later]
    seconds = versions[later].drop_duplicates(key).reset_index(names="row")[[*key, "row", "value"]]
    pairs = firsts.merge(seconds, on=key, how="left", suffixes=("", "_other")).set_axis(firsts.index)
    conflicting = pairs["row"].notna().to_numpy()
    if conflicting.sum() > (len(firsts) + (~repeated).sum()) / 2:
        example = pairs[conflicting]["row"]
        raise BadDeliveryError(
            f"Most regions and dates have several different values of '{signal}' (see rows {example.index[0]} and "
            f"{example.iloc[0]:.0f}). Pick one kind of row with `where`, or add them up with `sum_over`."
        )
    faults.report(
        "conflicting_rows",
        pairs[conflicting],
        lambda row: (
            f"Rows {row.Index} and {row.row:.0f} give {_shown(row.value)} and {_shown(row.value_other)} "
            "for the same region and date, so that value was left out."
        ),
        signal,
    )
    return pd.concat([readings[~repeated], firsts.assign(unusable=firsts["unusable"].to_numpy() | conflicting)])


def _shown(value: float) -> str:
    return "no number" if np.isnan(value) else f"{value:.15g}"


def _sum_parts(readings: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """A total with a blank or unusable part is blank or unusable itself, rather than too low."""
    parts = readings.groupby(key, sort=False)
    return pd.DataFrame({"value": parts["value"].sum(skipna=False), "unusable": parts["unusable"].any()}).reset_index()


def _off_usual_weekday(readings: pd.DataFrame) -> np.ndarray:
    regions, codes = pd.factorize(readings["region"])
    weekdays = readings["date"].dt.day_of_week.to_numpy()
    counts = np.bincount(regions * 7 + weekdays, minlength=len(codes) * 7).reshape(-1, 7)
    return np.asarray(weekdays != counts.argmax(axis=1)[regions])


def _period(source: SourceSettings, signal: str, readings: pd.DataFrame, off_weekday: np.ndarray) -> Period:
    if source.period == "day":
        return "day"
    if source.period is None:
        gaps = np.diff(np.sort(readings["date"].unique()))
        if len(gaps) > 1 and gaps.min() >= np.timedelta64(_MONTH_DAYS, "D"):
            raise BadDeliveryError(
                f"The dates of '{signal}' are a month or more apart, and only daily or weekly data can be forecast. "
                "If each row does cover a day or a week, check `date_format` or set `period`."
            )
    # A region with one date says nothing about the spacing.
    dates = readings.groupby("region", sort=False)["date"]
    telling = (dates.transform("min") < dates.transform("max")).to_numpy()
    if not telling.any():
        return source.period or "day"
    if 1 - off_weekday[telling].mean() >= _WEEKLY_SHARE:
        return "week"
    if source.period == "week":
        raise BadDeliveryError(
            f"`period` is \"week\", but the dates of '{signal}' are not whole weeks apart. "
            "Remove `period`, or check `date_format`."
        )
    return "day"
