"""From one signal's readings to its observations: one value for each region and date, with a period."""

from collections.abc import Sequence
from typing import Final, get_args

import numpy as np
import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError, RepeatedRowsError
from epitide.periods import MONTHS
from epitide.problems import ProblemKind
from epitide.sources.cells.weeks import doubt_last_days
from epitide.sources.faults import Faults
from epitide.sources.series.increments import accumulated, doubt_versions
from epitide.sources.series.parts import sum_parts
from epitide.tables import DATE
from epitide.vocabulary import WEEKDAYS, Period

# A few mistyped dates must not turn a weekly file into a daily one.
_WEEKLY_SHARE: Final = 0.9
_MONTH_DAYS: Final = 28
_REGION_STRIDE: Final = 1_000_000


def to_observations(source: SourceSettings, signal: str, readings: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    key = [column for column in ("region", "date", "as_of") if column in readings]
    part_key = [*key, "part"] if source.sum_over else key
    if source.period == "month" or (source.period is None and _are_months(readings["date"])):
        source, readings = source.model_copy(update={"period": "month"}), _at_month_ends(readings, signal)
    if "series" in readings:
        readings = _fullest_series(readings, signal, faults)
    if "as_of_time" in readings and source.increments:
        part_key = [*part_key, "as_of_time"]
    elif "as_of_time" in readings:
        readings = readings[readings["as_of_time"] == readings.groupby(key)["as_of_time"].transform("max")]
    readings = _collapse_repeats(readings, part_key, signal, faults)
    if source.sum_over and not source.increments:
        readings = sum_parts(source, signal, readings, faults)
    if source.increments:
        readings = accumulated(readings)
    elif "as_of" in readings:
        doubt_versions(source, signal, readings, faults)
    off_weekday = _off_calendar(readings)
    period = _period(source, signal, readings, off_weekday)
    usable = ~readings["unusable"].to_numpy()
    if period == "week":
        faults.report(
            ProblemKind.MISDATED_WEEK,
            readings[off_weekday],
            lambda row: (
                f"The value dated {row.date:%Y-%m-%d} was left out: "
                f"the region's other weeks are not dated on a {WEEKDAYS[row.date.weekday()].title()}."
            ),
            signal,
        )
        usable &= ~off_weekday
        doubt_last_days(source, readings["date"][~off_weekday], faults)
        if source.week_dated_by == "first_day":
            readings = readings.assign(date=readings["date"] + np.timedelta64(6, "D"))
    used = readings if usable.all() else readings[usable]
    columns = {
        "region": used["region"].array,
        "signal": _repeated(signal, list(source.signals), len(used)),
        "period": _repeated(period, get_args(Period), len(used)),
        "date": used["date"].astype(DATE).array,
        **{column: used[column].array for column in ("value", "as_of", "slack") if column in used},
    }
    return pd.DataFrame(columns, copy=False)


def _are_months(dates: pd.Series) -> bool:
    """Three or more dates on the same day of their months, or on the last, of which some follow on."""
    days = np.sort(np.asarray(dates.unique(), dtype="datetime64[D]"))
    positions = MONTHS.position(days)
    if len(days) < 3 or np.diff(positions).min() != 1:
        return False
    return len(np.unique(days - MONTHS.first_day(positions))) == 1 or bool((days == MONTHS.end_of(days)).all())


def _at_month_ends(readings: pd.DataFrame, signal: str) -> pd.DataFrame:
    ends = readings.assign(date=MONTHS.end_of(readings["date"]).astype(DATE))
    if len(readings[["region", "date"]].drop_duplicates()) > 2 * len(ends[["region", "date"]].drop_duplicates()):
        raise BadDeliveryError(
            f"`period` is \"month\", but '{signal}' has several dates in a month. "
            "Remove `period` (--period), or check `date_format`."
        )
    return ends


def _repeated(text: str, choices: Sequence[str], count: int) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.full(count, choices.index(text), np.int16), pd.Index(list(choices), dtype="str")
    )


def _fullest_series(readings: pd.DataFrame, signal: str, faults: Faults) -> pd.DataFrame:
    """Rival series, such as people tested and samples tested, must be neither added nor spliced."""
    sizes = readings.groupby(["region", "series"])["value"].count().sort_values(ascending=False, kind="stable")
    series = sizes.index.to_frame(index=False)
    unused = series["region"].duplicated()
    faults.report(
        ProblemKind.RIVAL_SERIES,
        series[unused],
        lambda row: f"The series '{row.series}' was left out: the region has another with at least as many values.",
        signal,
    )
    return readings[pd.MultiIndex.from_frame(readings[["region", "series"]]).isin(sizes.index[~unused])]


def _collapse_repeats(readings: pd.DataFrame, key: list[str], signal: str, faults: Faults) -> pd.DataFrame:
    """Keep one reading for each key, and mark it unusable where the file gives that key different values."""
    if not _may_repeat(readings):
        return readings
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
        raise RepeatedRowsError(
            f"Most regions and dates have several different values of '{signal}' (see rows {example.index[0]} and "
            f"{example.iloc[0]:.0f}). Pick one kind of row with `where`, keep them apart with `stratum`, or add "
            "counts up with `sum_over`. If each row is one case, use `count_rows`."
        )
    faults.report(
        ProblemKind.CONFLICTING_ROWS,
        pairs[conflicting],
        lambda row: (
            f"Rows {row.Index} and {row.row:.0f} give {_shown(row.value)} and {_shown(row.value_other)} "
            "for the same region and date, so that value was left out."
        ),
        signal,
    )
    return pd.concat([readings[~repeated], firsts.assign(unusable=firsts["unusable"].to_numpy() | conflicting)])


def _region_days(readings: pd.DataFrame) -> np.ndarray:
    """Number each region and date so that one region's days are consecutive, and far from any other's."""
    days = readings["date"].to_numpy().astype("datetime64[D]").view(np.int64)
    return np.asarray(readings["region"].cat.codes.to_numpy(np.int64) * _REGION_STRIDE + days)


def _may_repeat(readings: pd.DataFrame) -> bool:
    """Sorting needs a fraction of the memory of pandas' search for duplicates, which a clean file can skip."""
    numbers = np.sort(_region_days(readings))
    return bool((numbers[1:] == numbers[:-1]).any())


def _shown(value: float) -> str:
    return "no number" if np.isnan(value) else f"{value:.15g}"


def _off_calendar(readings: pd.DataFrame) -> np.ndarray:
    """Mark the dates that are neither on their region's usual weekday nor a week from the date before or after.

    A publisher that moves to another weekday thus stays weekly.
    """
    regions = readings["region"].cat.codes.to_numpy(np.int32)
    weekdays = readings["date"].dt.day_of_week.to_numpy()
    counts = np.bincount(regions * 7 + weekdays, minlength=(regions.max() + 1) * 7).reshape(-1, 7)
    off = np.asarray(weekdays != counts.argmax(axis=1)[regions])
    if not off.any():
        return off
    numbers = _region_days(readings)
    ordered = np.sort(numbers)
    week_starts = ordered[:-1][np.diff(ordered) == 7]
    if len(week_starts):
        for start in (numbers, numbers - 7):
            off &= week_starts.take(week_starts.searchsorted(start), mode="clip") != start
    return off


def _period(source: SourceSettings, signal: str, readings: pd.DataFrame, off_weekday: np.ndarray) -> Period:
    if source.period in ("day", "month"):
        return source.period
    if source.period is None:
        gaps = np.diff(np.sort(readings["date"].unique()))
        if len(gaps) > 1 and gaps.min() >= np.timedelta64(_MONTH_DAYS, "D"):
            raise BadDeliveryError(
                f"The dates of '{signal}' are four weeks or more apart, but not on one day of each month. If each row "
                "does cover a day, a week or a month, check `date_format` or set `period` (--period)."
            )
    # A region with one date says nothing about the spacing.
    spans = readings.groupby("region", sort=False)["date"].agg(["min", "max"])
    telling = readings["region"].isin(spans.index[spans["min"] < spans["max"]]).to_numpy()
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
