"""Unadjusted series as arrays: one block for each signal and calendar."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epitide.config.sources import SignalSettings
from epitide.panel import Dates, Floats, Ints, week_end_of
from epitide.quality.series import DAILY
from epitide.vocabulary import Kind, Period

# Ten years of days. It also keeps one mistyped year from making every array enormous.
LONGEST_HISTORY_PERIODS = 3660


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

    def date_at(self, position: int) -> dt.date:
        date: dt.date = self.dates[position].item()
        return date


def reported_blocks(series: pd.DataFrame, signals: Mapping[str, SignalSettings], origin: dt.date) -> list[Reported]:
    return [_block(rows, signals, origin) for _, rows in series.groupby(["signal", "week_end"])]


def _block(rows: pd.DataFrame, signals: Mapping[str, SignalSettings], origin: dt.date) -> Reported:
    signal, week_end = rows["signal"].iloc[0], int(rows["week_end"].iloc[0])
    start = np.array([origin], dtype="datetime64[D]")
    step, last = (1, start[0] - 1) if week_end == DAILY else (7, week_end_of(start, week_end)[0] - 7)
    periods_back = (last - rows["date"].to_numpy().astype("datetime64[D]")).astype(int) // step
    row_of, regions = pd.factorize(rows["region"], sort=True)
    in_history = periods_back < LONGEST_HISTORY_PERIODS
    length = int(periods_back[in_history].max(initial=0)) + 1
    cells = row_of[in_history], length - 1 - periods_back[in_history]
    shape = len(regions), length
    values, span = np.full(shape, np.nan), np.ones(shape, dtype=np.int32)
    as_of = np.full(shape, np.datetime64("NaT", "D"))
    for array, column in ((values, "value"), (span, "span"), (as_of, "as_of")):
        array[cells] = rows[column].to_numpy()[in_history]
    first = rows.iloc[np.unique(row_of, return_index=True)[1]]
    return Reported(
        signal=signal,
        kind=signals[signal].kind or "count",
        period="day" if week_end == DAILY else "week",
        regions=tuple(regions),
        dates=last - step * np.arange(length)[::-1],
        values=values,
        span=span,
        as_of=as_of,
        opening=first["reported_value"].where(first["value"].isna()).fillna(0).to_numpy(dtype=float),
        sources=tuple(first["source"]),
    )
