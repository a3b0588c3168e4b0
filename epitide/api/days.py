"""Dates as callers give them."""

import datetime as dt

from epitide.errors import InputError

Day = dt.date | str


def as_date(day: Day) -> dt.date:
    try:
        return dt.date.fromisoformat(day) if isinstance(day, str) else dt.date(day.year, day.month, day.day)
    except (ValueError, AttributeError, TypeError):
        raise InputError(f"{day!r} is not a date. Give a date, or text written as YYYY-MM-DD.") from None
