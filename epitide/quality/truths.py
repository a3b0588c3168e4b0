"""The values that forecasts are scored against: what was reported, never what was adjusted."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Dates, Floats, weekday_of
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.reported import Reported
from epitide.vocabulary import WEEKDAYS, Period, Weekday

TRUTH_KEY = ["region", "signal", "period", "target_date"]
_TRUTHS = {
    "region": "str",
    "signal": "str",
    "period": "str",
    "target_date": tables.DATE,
    "observed": "float64",
    "truth_as_of": tables.DATE,
}


def truth_table(blocks: Iterable[Cleaned], week_ends: Weekday, since: dt.date) -> pd.DataFrame:
    """Each known day and week from `since` on.

    A period has no truth while it is unreported, or when its count came only as part of a longer batch. A week of daily
    counts is the sum of the reports dated in it, once each of its days is accounted for.
    """
    parts = [tables.empty(_TRUTHS)]
    for block in blocks:
        reported = block.reported
        observed = np.where(np.isnan(block.values) | block.spread, np.nan, reported.values)
        parts.append(_rows(reported, reported.period, reported.dates, observed, reported.as_of, since))
        if reported.period == "day":
            parts.append(_weeks(block, WEEKDAYS.index(week_ends), since))
    return pd.concat(parts, ignore_index=True)


def _weeks(block: Cleaned, last_weekday: int, since: dt.date) -> pd.DataFrame:
    reported = block.reported
    ends = np.flatnonzero((weekday_of(reported.dates) == last_weekday) & (reported.dates >= np.datetime64(since)))
    days = ends[ends >= 6, None] - np.arange(7 if reported.kind == "count" else 1)
    values = reported.values[:, days]
    complete = ~np.isnan(block.values[:, days]).any(axis=2) & ~np.isnan(values).all(axis=2)
    complete &= (reported.span[:, days] <= 7).all(axis=2)
    observed = np.where(complete, np.nansum(values, axis=2), np.nan)
    as_of = np.fmax.reduce(reported.as_of[:, days], axis=2)
    return _rows(reported, "week", reported.dates[days[:, 0]], observed, as_of, since)


def _rows(
    reported: Reported, period: Period, dates: Dates, observed: Floats, as_of: Dates, since: dt.date
) -> pd.DataFrame:
    rows, positions = np.nonzero(~np.isnan(observed) & (dates >= np.datetime64(since)))
    table = pd.DataFrame(
        {
            "region": pd.array(reported.regions, dtype="str").take(rows),
            "signal": reported.signal,
            "period": period,
            "target_date": dates[positions],
            "observed": observed[rows, positions],
            "truth_as_of": as_of[rows, positions],
        }
    )
    return tables.conform(table, _TRUTHS)
