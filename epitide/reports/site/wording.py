"""How dates, numbers and labels are written on the pages."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Final

from epitide.vocabulary import Kind

_ACRONYMS: Final = frozenset({"ari", "covid", "icu", "ili", "rsv", "sari"})


def label(name: str) -> str:
    """Turn `past_peak` into `Past peak`, and `icu_beds` into `ICU beds`."""
    words = " ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_"))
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


def short_date(day: dt.date) -> str:
    return f"{day.day} {day:%b}"


def period_name(last_day: dt.date, period: str, is_total: bool = True) -> str:
    """`March 2024`, `week to 9 Mar`, or the day alone for a value that is no week's total."""
    if period == "month":
        return f"{last_day:%B %Y}"
    return f"{'week to ' if period == 'week' and is_total else ''}{short_date(last_day)}"


def amount(value: float, kind: Kind, hidden_below: int = 0, rough: bool = False) -> str:
    """A signal's value. A `rough` one has three figures, since more would claim a precision that no forecast has."""
    if not math.isfinite(value):
        return "–"
    if 0 < abs(value) < hidden_below:
        return f"<{hidden_below}"
    if rough and abs(value) >= 100:
        value = float(f"{value:.3g}")
    return f"{value:,.0f}".replace("-", "−") if kind != "rate" else number(value)


def change(value_pct: float) -> str:
    size = percent(abs(value_pct))
    return size if size in ("0%", "–") else f"{'+' if value_pct > 0 else '−'}{size}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """`A, B and C`, or `A, B, C and 4 more`. Semicolons part names that hold commas."""
    parts = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    separator = "; " if any(", " in name for name in names[:most]) else ", "
    return " and ".join(filter(None, [separator.join(parts[:-1]), *parts[-1:]]))


def basis(mode: str, revised: bool) -> str:
    """Which forecasts a score is of. Scores on different bases are never mixed."""
    return ("Live" if mode == "live" else "Replayed") + (", on revised data" if revised else "")
