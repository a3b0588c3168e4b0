"""How dates, numbers and labels are written on the pages, in their language."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

from babel.dates import format_date

from epitide.translation import _, decimal, language, ngettext, pgettext, whole
from epitide.vocabulary import Kind

_ACRONYMS: Final = frozenset({"ari", "covid", "icu", "ili", "rsv", "sari"})


def label(name: str) -> str:
    """Turn `past_peak` into `Past peak`, and `icu_beds` into `ICU beds`."""
    words = " ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_"))
    return words[:1].upper() + words[1:]


def signal_label(name: str) -> str:
    """The names that the presets and `add` give are translated. Any other is the user's own word."""
    usual = {
        "cases": pgettext("signal", "Cases"),
        "deaths": pgettext("signal", "Deaths"),
        "admissions": pgettext("signal", "Admissions"),
        "hospitalizations": pgettext("signal", "Hospitalizations"),
        "beds": pgettext("signal", "Beds"),
        "tests": pgettext("signal", "Tests"),
        "positivity": pgettext("signal", "Positivity"),
        "recovered": pgettext("signal", "Recovered"),
        "active": pgettext("signal", "Active"),
        "vaccinated": pgettext("signal", "Vaccinated"),
        "mobility": pgettext("signal", "Mobility"),
    }
    return usual.get(name) or label(name)


def threshold_parts(threshold: str) -> tuple[str | None, str | None, bool]:
    """From the English `Threshold.label` that is stored: the user's name for it, its limit, and if that is a rate."""
    if not (match := re.fullmatch(r"(?:(.*) \()?[^(]* above (\S+)( per 100,000)? in a \w+\)?", threshold, re.DOTALL)):
        return None, None, False
    return match[1], exact(float(match[2].replace(",", ""))), bool(match[3])


def long_date(day: dt.date) -> str:
    return _date(day, pgettext("date pattern", "d MMMM y"), language())


def short_date(day: dt.date) -> str:
    """Without the stop that some languages put after a short month, since a sentence's own may follow."""
    return _date(day, pgettext("date pattern", "d MMM"), language()).removesuffix(".")


def month_name(day: dt.date) -> str:
    return _date(day, pgettext("date pattern", "MMMM y"), language())


@lru_cache(maxsize=4096)
def _date(day: dt.date, pattern: str, locale: str) -> str:
    return format_date(day, pattern, locale=locale)


def period_name(last_day: dt.date, period: str, is_total: bool = True) -> str:
    """`March 2024`, `week to 9 Mar`, or the day alone for a value that is no week's total."""
    if period == "month":
        return month_name(last_day)
    return _("week to {date}", date=short_date(last_day)) if period == "week" and is_total else short_date(last_day)


def number(value: float) -> str:
    """At least three significant figures, and a dash for what is undefined."""
    if not math.isfinite(value):
        return "–"
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return decimal(value, min(max(decimals, 0), 6))


def exact(value: float) -> str:
    return decimal(value, len(f"{value:.10f}".rstrip("0").partition(".")[2]))


def ratio(value: float) -> str:
    return decimal(value, 2) if math.isfinite(value) else "–"


def percent(value_pct: float) -> str:
    return _("{number}%", number=whole(value_pct)) if math.isfinite(value_pct) else "–"


def amount(value: float, kind: Kind, hidden_below: int = 0, rough: bool = False) -> str:
    """A signal's value. A `rough` one has three figures, since more would claim a precision that no forecast has."""
    if not math.isfinite(value):
        return "–"
    if 0 < abs(value) < hidden_below:
        return f"<{hidden_below}"
    if rough and abs(value) >= 100:
        value = float(f"{value:.3g}")
    return whole(value) if kind != "rate" else number(value)


def change(value_pct: float) -> str:
    size = percent(abs(value_pct))
    return size if size in (percent(0), "–") else f"{'+' if value_pct > 0 else '−'}{size}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """`A, B and C`, or `A, B, C and 4 more`. Semicolons part names that hold commas."""
    more = len(names) - most
    parts = [*names[:most], ngettext("{count} more", "{count} more", more)] if more > 0 else list(names)
    if len(parts) < 2:
        return "".join(parts)
    separator = "; " if any(", " in name for name in names[:most]) else ", "
    return _("{first} and {last}", first=separator.join(parts[:-1]), last=parts[-1])


def basis(mode: str, revised: bool) -> str:
    """Which forecasts a score is of. Scores on different bases are never mixed."""
    if mode == "live":
        return _("Live, on revised data") if revised else _("Live")
    return _("Replayed, on revised data") if revised else _("Replayed")
