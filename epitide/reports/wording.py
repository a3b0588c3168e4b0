"""How dates, numbers and labels are written on the pages."""

import datetime as dt
import math


def label(name: str) -> str:
    """Turn `past_peak` into `Past peak`, and leave `ICU` as it is."""
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def long_date(day: dt.date) -> str:
    return f"{day.day} {day:%B %Y}"


def number(value: float) -> str:
    """At least three significant figures, and a dash for what is undefined."""
    if not math.isfinite(value):
        return "–"
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 6)}f}".replace("-", "−")


def ratio(value: float) -> str:
    return f"{value:,.2f}" if math.isfinite(value) else "–"


def percent(value_pct: float) -> str:
    return f"{value_pct:,.0f}%" if math.isfinite(value_pct) else "–"
