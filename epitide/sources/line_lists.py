"""Counting a line list, which has one row for each case."""

from typing import Final

import numpy as np
import pandas as pd

from epitide.problems import ProblemKind
from epitide.sources.faults import Faults
from epitide.vocabulary import PERIOD_DAYS, Period

_LONGEST_SILENCE: Final = np.timedelta64(366, "D")
_STRAY_SHARE: Final = 0.01


def without_stray_dates(keys: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Leave out a few rows that lie over a year from the rest, since a mistyped year would add years of zeros."""
    days, counts = np.unique(keys["date"].to_numpy(), return_counts=True)
    spell = np.concatenate([[0], np.cumsum(np.diff(days) > _LONGEST_SILENCE)])
    main_days = days[(np.bincount(spell, counts) >= _STRAY_SHARE * len(keys))[spell]]
    stray = ~keys["date"].between(main_days[0], main_days[-1])
    faults.report(
        ProblemKind.STRAY_DATE,
        keys[stray],
        lambda row: f"Row {row.Index} was left out: {row.date:%Y-%m-%d} is over a year from the other rows' dates.",
    )
    return keys[~stray]


def count_rows(keys: pd.DataFrame, chosen: pd.Index, period: Period) -> pd.DataFrame:
    """Count the chosen rows. Between the file's first and last dates, a day without any is a true zero."""
    dates = pd.date_range(keys["date"].min(), keys["date"].max(), freq=f"{PERIOD_DAYS[period]}D", unit="s")
    dates = dates.union(pd.DatetimeIndex(keys["date"].unique()))
    grid = pd.MultiIndex.from_product([pd.CategoricalIndex(keys["region"].unique()), dates], names=["region", "date"])
    counts = keys.loc[chosen].groupby(["region", "date"]).size().reindex(grid, fill_value=0)
    return counts.astype("float64").reset_index(name="value").assign(unusable=False)
