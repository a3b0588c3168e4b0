"""From stored observations to unadjusted series, and from those to arrays: one block for each signal and calendar."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epitide.config.sources import SignalSettings, SourceSettings
from epitide.panel import Dates, Flags, Floats, Ints, weekday_of
from epitide.periods import MEAN_MONTH_DAYS, Calendar
from epitide.problems import Problem, ProblemKind
from epitide.restarts import restart_dates
from epitide.vocabulary import WEEKDAYS, Kind, Period

SERIES_KEY = ["signal", "region"]
DAILY = -1
MONTHLY = -2

# Ten years of days. It also keeps one mistyped year from making every array enormous.
LONGEST_HISTORY_PERIODS = 3660


def unadjusted_series(
    observations: pd.DataFrame, sources: Mapping[str, SourceSettings], signals: Mapping[str, SignalSettings]
) -> tuple[pd.DataFrame, list[Problem]]:
    """Pick each series' source, and turn running totals into counts per period.

    Returns the observations in series and date order, with `reported_value` as it was delivered, `value` per period,
    `span`, the number of periods that the value covers, and `week_end`, a weekday, DAILY or MONTHLY.
    """
    declared = [(name, signal) for name, source in sources.items() for signal in source.signals]
    rows = _kept(observations, _is_any_of(observations, declared))
    week_end = np.where(rows["period"] == "week", weekday_of(rows["date"].to_numpy()), DAILY).astype(np.int8)
    week_end[(rows["period"] == "month").to_numpy()] = MONTHLY
    rows, calendar_changes = _onto_newest_weekday(rows.assign(week_end=week_end))
    rows, problems = _keep_one_variant(rows, list(sources), signals)
    if not _is_in_order(rows):
        rows = rows.sort_values([*SERIES_KEY, "date", "as_of"]).drop_duplicates([*SERIES_KEY, "date"], keep="last")
    totals = [
        (name, signal)
        for name, signal in declared
        if sources[name].signals[signal].cumulative and signals[signal].kind == "count"
    ]
    series = _difference(rows.reset_index(drop=True), _is_any_of(rows, totals))
    for name, signal in totals:
        if month := sources[name].restarts_in:
            _restart(series, _is_any_of(series, [(name, signal)]), month)
    return series, [*calendar_changes, *problems]


def _kept(rows: pd.DataFrame, is_kept: Flags) -> pd.DataFrame:
    """With no copy where all are kept, as is usual: millions of rows take most of a run's memory."""
    return rows if is_kept.all() else rows[is_kept]


def _is_in_order(rows: pd.DataFrame) -> bool:
    """By series and date, with no date twice. The store gives one source's rows so."""
    is_later, is_tied = np.zeros(max(len(rows) - 1, 0), dtype=bool), np.ones(max(len(rows) - 1, 0), dtype=bool)
    for name in [*SERIES_KEY, "date"]:
        if isinstance(rows[name].dtype, pd.CategoricalDtype):
            return False
        before, after = rows[name].array[:-1], rows[name].array[1:]
        is_later |= is_tied & np.asarray(after > before)
        is_tied &= np.asarray(after == before)
    return bool(is_later.all())


def _is_any_of(rows: pd.DataFrame, source_signals: list[tuple[str, str]]) -> Flags:
    found = np.zeros(len(rows), dtype=bool)
    for source, signal in source_signals:
        found |= ((rows["source"] == source) & (rows["signal"] == signal)).to_numpy()
    return found


def _onto_newest_weekday(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Problem]]:
    """When a source's weeks come to end on another weekday, move each older week to the nearest such day.

    A week that the source has itself given on that day takes precedence.
    """
    key = [*SERIES_KEY, "source"]
    if (rows["week_end"].unique() >= 0).sum() < 2:
        return rows, []
    weekly = rows[rows["period"] == "week"]
    newest = weekly.groupby(key)["date"].transform("max").dt.day_of_week
    shift = (newest - weekly["week_end"] + 3) % 7 - 3
    problems = [
        Problem(
            ProblemKind.CALENDAR_CHANGED,
            f"The weeks of source '{source}' now end on a {WEEKDAYS[newest[old.index[0]]].title()}. "
            "Those up to this date that ended on another day count as the nearest such week.",
            str(region),
            str(signal),
            old["date"].max().date(),
        )
        for (signal, region, source), old in weekly[shift != 0].groupby(key)
    ]
    moved = weekly.assign(date=weekly["date"] + shift.to_numpy().astype("timedelta64[D]"), week_end=newest)
    moved = moved.loc[shift.abs().sort_values(kind="stable").index].drop_duplicates([*key, "date"])
    return pd.concat([rows[rows["period"] != "week"], moved]), problems


def _keep_one_variant(
    rows: pd.DataFrame, source_order: list[str], signals: Mapping[str, SignalSettings]
) -> tuple[pd.DataFrame, list[Problem]]:
    """Two sources, or two periods, of one series are never spliced: keep the preferred, then the most recent."""
    if rows["source"].nunique() == rows["week_end"].nunique() == 1:
        return rows, []
    grouped = rows.groupby([*SERIES_KEY, "source", "week_end"])
    variants = grouped["date"].max().reset_index()
    variants["rank"] = [
        -1 if signals[signal].source == source else source_order.index(source)
        for signal, source in zip(variants["signal"], variants["source"], strict=True)
    ]
    ranked = variants.sort_values(["rank", "date"], ascending=[True, False])
    unused = ranked.duplicated(SERIES_KEY)
    clashes = ranked[unused].merge(ranked[~unused], on=SERIES_KEY, suffixes=("", "_used"))
    problems = [
        _describe_clash(*clash)
        for clash in clashes[["region", "signal", "source", "source_used", "rank_used"]].itertuples(index=False)
        if clash[2] == clash[3] or clash[4] >= 0
    ]
    return _kept(rows, ~unused.sort_index().to_numpy()[grouped.ngroup().to_numpy()]), problems


def _describe_clash(region: str, signal: str, unused: str, used: str, _rank: int) -> Problem:
    if unused == used:
        detail = f"Source '{used}' has changed between daily, weekly or monthly values. Only the newer kind is used."
        return Problem(ProblemKind.CALENDAR_CHANGED, detail, region, signal)
    detail = (
        f"Sources '{used}' and '{unused}' both give this series, and '{used}' is used. "
        f"Set `source` under [signals.{signal}] to choose."
    )
    return Problem(ProblemKind.TWO_SOURCES, detail, region, signal)


def _difference(rows: pd.DataFrame, is_total: Flags) -> pd.DataFrame:
    """A series' first total is an opening balance, and a difference across a gap covers the gap."""
    if not is_total.any():
        return rows.assign(reported_value=rows["value"], span=np.ones(len(rows), dtype=np.int32))
    before = rows.groupby(SERIES_KEY, sort=False)[["value", "date", "as_of"]].shift()
    periods_since = ((rows["date"] - before["date"]).dt.days / _days_in_period(rows)).round()
    return rows.assign(
        reported_value=rows["value"],
        value=rows["value"].mask(is_total, rows["value"] - before["value"]),
        span=periods_since.where(is_total).fillna(1).astype("int32"),
        as_of=rows["as_of"].mask(is_total & (before["as_of"] > rows["as_of"]), before["as_of"]),
    )


def _restart(series: pd.DataFrame, is_own: Flags, month: int) -> None:
    """A series' first total of a new year is its count since that year began."""
    if not is_own.any():
        return
    rows = series[is_own]
    before = rows.groupby("region", sort=False)["date"].shift()
    for due, first in restart_dates(rows.assign(value=rows["reported_value"]), month).items():
        opening = rows[(before < first) & (rows["date"] >= first)]
        periods = np.ceil(((opening["date"] - due).dt.days + 1) / _days_in_period(opening) - 0.5)
        series.loc[opening.index, "value"] = opening["reported_value"]
        series.loc[opening.index, "span"] = periods.clip(1, opening["span"]).astype("int32")


def without_restarts(
    versions: pd.DataFrame, series: pd.DataFrame, sources: Mapping[str, SourceSettings]
) -> pd.DataFrame:
    """The versions of running totals as if they had counted on, which is how the nowcast differences them."""
    restarting = [
        (name, signal)
        for name, one in sources.items()
        if one.restarts_in
        for signal, column in one.signals.items()
        if column.cumulative
    ]
    if versions.empty or not restarting:
        return versions
    rows, key = series[_is_any_of(series, restarting)], ["source", *SERIES_KEY, "date"]
    dropped = (rows["value"] - rows.groupby(SERIES_KEY)["reported_value"].diff()).fillna(0)
    carried = rows[key].assign(carried=dropped.groupby([rows[column] for column in SERIES_KEY]).cumsum())
    added = versions[key].merge(carried, on=key, how="left")["carried"].fillna(0).to_numpy()
    return versions.assign(value=versions["value"] + added)


def _days_in_period(rows: pd.DataFrame) -> Floats:
    return np.select([rows["week_end"] == DAILY, rows["week_end"] == MONTHLY], [1, MEAN_MONTH_DAYS], 7)


@dataclass(frozen=True)
class Reported:
    """Arrays are [region, date], and `dates` runs to the last period before the origin.

    `values` is per period and NaN where nothing was reported. `span` is the number of periods that a value covers,
    which is over 1 after a gap in running totals. `as_of` is when it became known.
    By region, `opening` is the running total before the first count, and `sources` names where the series comes from.
    """

    signal: str
    kind: Kind
    period: Period
    regions: tuple[str, ...]
    dates: Dates
    values: Floats
    span: Ints
    as_of: Dates
    opening: Floats | None = None
    sources: tuple[str, ...] = ()
    signed: bool = False
    """A value below zero is no fault, as in a temperature."""

    def date_at(self, position: int) -> dt.date:
        date: dt.date = self.dates[position].item()
        return date


def reported_blocks(series: pd.DataFrame, signals: Mapping[str, SignalSettings], origin: dt.date) -> list[Reported]:
    """`series` is in series and date order."""
    is_one = series["signal"].nunique() == series["week_end"].nunique() == 1
    parts = [series] if is_one else (rows for _, rows in series.groupby(["signal", "week_end"]))
    blocks = [_block(rows, signals, origin) for rows in parts]
    # Only the monthly models can use a covariate that is below zero.
    if any(block.period == "month" for block in blocks):
        return [replace(one, signed=one.kind == "rate" and signals[one.signal].forecast is False) for one in blocks]
    return blocks


def _block(rows: pd.DataFrame, signals: Mapping[str, SignalSettings], origin: dt.date) -> Reported:
    signal, week_end = rows["signal"].iloc[0], int(rows["week_end"].iloc[0])
    calendar = Calendar(rows["period"].iloc[0], week_end)
    last = calendar.position(np.datetime64(origin)) - 1
    date_of, dates = pd.factorize(rows["date"])
    periods_back = (last - calendar.position(dates.to_numpy())).astype(np.int32)[date_of]
    row_of, regions = pd.factorize(rows["region"], sort=True)
    row_of, in_history = row_of.astype(np.int32), periods_back < LONGEST_HISTORY_PERIODS
    length = int(periods_back[in_history].max(initial=0)) + 1
    cells = row_of[in_history], length - 1 - periods_back[in_history]
    shape = len(regions), length
    values, span = np.full(shape, np.nan), np.ones(shape, dtype=np.int32)
    as_of = np.full(shape, np.datetime64("NaT", "D"))
    for array, column in ((values, "value"), (span, "span"), (as_of, "as_of")):
        array[cells] = rows[column].to_numpy()[in_history]
    first = rows[["reported_value", "value", "source"]].iloc[np.flatnonzero(np.diff(row_of, prepend=-1))]
    return Reported(
        signal=signal,
        kind=signals[signal].kind or "count",
        period=calendar.period,
        regions=tuple(regions),
        dates=calendar.last_day(last - np.arange(length)[::-1]),
        values=values,
        span=span,
        as_of=as_of,
        opening=first["reported_value"].where(first["value"].isna()).fillna(0).to_numpy(dtype=float),
        sources=tuple(first["source"]),
    )
