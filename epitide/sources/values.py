"""From text cells to dates and numbers."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Final

import numpy as np
import pandas as pd

from epitide.errors import BadDeliveryError
from epitide.tables import DATE

_BLANKS: Final = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"]
_NUMBER: Final = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

_DATE_FORMATS: Final = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    *(mark.join((*order, year)) for mark in "/-." for year in ("%Y", "%y") for order in (("%d", "%m"), ("%m", "%d"))),
)
_TIME_OF_DAY: Final = re.compile(r"[T ]\d{1,2}:\d{2}.*")
_PLAUSIBLE_YEARS: Final = range(1800, 2200)
_DATES_SAMPLED: Final = 2000


def read_numbers(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the numbers, NaN for any other cell, and a mask of the cells that are neither a number nor blank."""
    # Arrow's cast is several times faster than pandas' own.
    numbers = cells.where(cells.str.fullmatch(_NUMBER)).astype("float64[pyarrow]").astype("float64")
    numbers = numbers.where(np.isfinite(numbers))
    return numbers, numbers.isna() & ~cells.isin(_BLANKS)


def read_dates(cells: pd.Series, date_format: str | None = None) -> pd.Series:
    """Return the dates as written, whatever their time and zone, and NaT for any other cell.

    One format serves all the cells, so that a day is never a month on some rows only.
    """
    codes, distinct = pd.factorize(cells)
    texts = list(distinct)
    date_format = date_format or _detect_format(texts)
    dates = np.array([_read_date(text, date_format) for text in texts], dtype=DATE)
    return pd.Series(dates[codes], index=cells.index)


def _read_date(text: str, date_format: str) -> dt.date | None:
    if "%H" not in date_format and "%I" not in date_format:
        text = _TIME_OF_DAY.sub("", text)
    try:
        date = dt.datetime.strptime(text, date_format).date()  # noqa: DTZ007 (only the calendar day is kept)
    except (ValueError, re.error):
        return None
    return date if date.year in _PLAUSIBLE_YEARS else None


def _detect_format(texts: Sequence[str]) -> str:
    """Return the format that reads the most texts; refuse a tie between formats that disagree."""
    sample = texts[:: len(texts) // _DATES_SAMPLED + 1]
    readings = {}
    for date_format in _DATE_FORMATS:
        # strptime caches few formats, so each is finished before the next.
        readings[date_format] = [_read_date(text, date_format) for text in sample]
        if date_format.startswith("%Y") and None not in readings[date_format]:
            return date_format
    best, rival, *_ = sorted(readings, key=lambda date_format: readings[date_format].count(None))
    if readings[best].count(None) == readings[rival].count(None):
        for text, one, other in zip(sample, readings[best], readings[rival], strict=True):
            if one and other and one != other:
                raise BadDeliveryError(
                    f"The dates are ambiguous: '{text}' could be {one} or {other}. "
                    f'Set the source\'s `date_format` to "{best}" for the first or "{rival}" for the second.'
                )
    return best
