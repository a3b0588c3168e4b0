"""Telling the day from the month in dates such as 01/02/2024. One order serves a whole column."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Final

from epitide.errors import BadDeliveryError

MIXED: Final = "mixed"

_NUMERIC: Final = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
# Up to this share of dates in the other order are slips, reported one by one.
_SLIPS: Final = 0.05
_FEWEST_BREAKS: Final = 3

_Dates = list[dt.date | None]


def calendar_date(year: str, month: int, day: int) -> dt.date | None:
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    try:
        return dt.date(century + int(year), month, day)
    except ValueError:
        return None


def settle(texts: Sequence[str], dates: _Dates, *, mixed: bool) -> _Dates:
    """Fill in the dates of the texts that put the year last. `texts` are distinct, and in the file's order."""
    parts = {at: match for at, text in enumerate(texts) if (match := _NUMERIC.fullmatch(text))}
    if not parts:
        return dates
    day_first = {at: calendar_date(part[4], int(part[3]), int(part[1])) for at, part in parts.items()}
    month_first = {at: calendar_date(part[4], int(part[1]), int(part[3])) for at, part in parts.items()}
    only_day = [at for at in parts if day_first[at] and not month_first[at]]
    only_month = [at for at in parts if month_first[at] and not day_first[at]]
    fewer, more = sorted([len(only_day), len(only_month)])
    if fewer > _SLIPS * more:
        raise BadDeliveryError(
            f"The dates mix two orders: '{texts[only_day[0]]}' has the day first and '{texts[only_month[0]]}' the "
            "month. Correct the file, or set `date_format` to read one kind and report the other."
        )
    if not more and (doubtful := [at for at in parts if day_first[at] != month_first[at]]):
        at = doubtful[0]
        mark, year = parts[at][2], "%Y" if len(parts[at][4]) > 2 else "%y"
        raise BadDeliveryError(
            f"The dates are ambiguous: '{texts[at]}' could be {day_first[at]} or {month_first[at]}. Set the source's "
            f'`date_format` (--date-format) to "%d{mark}%m{mark}{year}" for the first or "%m{mark}%d{mark}{year}" '
            "for the second."
        )
    chosen = day_first if len(only_day) >= len(only_month) else month_first
    dates = [chosen.get(at, date) for at, date in enumerate(dates)]
    swapped = [date.replace(month=date.day, day=date.month) if date and date.day <= 12 else date for date in dates]
    if mixed:
        return swapped
    if _runs_better(swapped, dates):
        at = next(at for at, date in enumerate(dates) if date != swapped[at])
        raise BadDeliveryError(
            f"The dates seem to mix two orders: they only follow on if '{texts[at]}' is {swapped[at]}, not "
            f"{dates[at]}. A spreadsheet does this to the first 12 days of each month. Set `date_format` to "
            f'"{MIXED}" to swap those back, or to a format such as "%m/%d/%Y" to take them as they stand.'
        )
    return dates


def _runs_better(swapped: _Dates, dates: _Dates) -> bool:
    """The file's order shows a swap even in whole years, and the sorted order even in a shuffled file."""
    one, other = [date for date in swapped if date], [date for date in dates if date]
    return any(
        2 * _breaks(better) + _FEWEST_BREAKS <= _breaks(worse)
        for better, worse in ((one, other), (sorted(one), sorted(other)))
    )


def _breaks(dates: Sequence[dt.date]) -> int:
    """Count the steps that are longer than a week and not the usual one."""
    steps = Counter(abs((later - earlier).days) for earlier, later in pairwise(dates))
    usual = max(steps, key=steps.__getitem__, default=0)
    return sum(count for step, count in steps.items() if step > 7 and step != usual)
