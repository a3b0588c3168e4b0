"""Which earlier forecasts make up a track record: enough to weight and calibrate by, and few enough to keep."""

import datetime as dt
import hashlib
from collections.abc import Iterable
from typing import Final

import pandas as pd

from epitide.tables import TRUTH_KEY

WEEKS: Final = 16
REGIONS: Final = 200


def first_day(origin: dt.date) -> dt.date:
    return origin - dt.timedelta(weeks=WEEKS)


def recorded_origins(earlier: Iterable[dt.date], origin: dt.date) -> list[dt.date]:
    """The first origin in each of the weeks before `origin`."""
    recent = sorted((day for day in earlier if first_day(origin) <= day < origin), reverse=True)
    return sorted({((origin - day).days - 1) // 7: day for day in recent}.values())


def is_recorded(forecasts: pd.DataFrame) -> "pd.Series[bool]":
    """Of one origin's forecasts: the weeks and a few of the days, in a sample of each signal's regions.

    The sample follows from the codes alone, so it stays the same from one origin to the next.
    """
    sampled = pd.Series(False, forecasts.index)
    for _, regions in forecasts.groupby("signal")["region"]:
        codes = sorted(regions.unique(), key=lambda code: hashlib.md5(code.encode(), usedforsecurity=False).digest())
        sampled[regions.index] = regions.isin(codes[:REGIONS])
    horizon, is_day = forecasts["horizon"], forecasts["period"] == "day"
    return sampled.mask(is_day & (horizon > 3) & (horizon % 7 != 0) & (horizon != horizon[is_day].max()), False)


def with_truths(forecasts: pd.DataFrame, truths: pd.DataFrame) -> pd.DataFrame:
    """The forecasts whose outcome is in `truths`, with it as `observed`, in one order wherever they were kept."""
    known = forecasts.merge(truths[[*TRUTH_KEY, "observed"]], on=TRUTH_KEY)
    return known.sort_values(["origin_date", "model", "signal", "region", "period", "target_date"], ignore_index=True)
