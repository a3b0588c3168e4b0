"""Public holidays: whose each region keeps, and when they fall. `holidays` is imported only if a region has some."""

import warnings
from collections import Counter
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from epitide.config.calendar import CalendarSettings
from epitide.errors import InputError, suggest
from epitide.panel import Dates
from epitide.quality.covariates.inheritance import lineages_of


class Place(NamedTuple):
    country: str
    subdivision: str | None = None


def choose_places(regions: pd.DataFrame, calendar: CalendarSettings) -> dict[str, Place]:
    """A region keeps the holidays of the nearest region, from itself upwards, that has a place; else `country`'s.

    A code is read as a country only under `iso_codes`, and never as a subdivision: CA, DE and IN are both.
    """
    if not (calendar.country or calendar.iso_codes or calendar.regions):
        return {}
    lineages = lineages_of(regions)
    aliases = _by_region(regions, "alias")
    stated = {}
    if calendar.iso_codes:
        countries = {code: _countries().get(aliases.get(code, "")) or _countries().get(code) for code in lineages}
        stated = {code: Place(country) for code, country in countries.items() if country}
    stated |= {code: _place(text) for code, text in calendar.regions.items()}
    default = _place(calendar.country) if calendar.country else None
    names = _by_region(regions, "name")
    uses = Counter(names.values())
    names = {region: name for region, name in names.items() if uses[name] == 1}
    places = {}
    for region, lineage in lineages.items():
        if place := next((stated[code] for code in lineage if code in stated), None):
            places[region] = place
        elif default:
            places[region] = default if default.subdivision else _named_subdivision(default.country, lineage, names)
    return places


@cache
def holiday_dates(place: Place, first_year: int, last_year: int) -> Dates:
    import holidays

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some countries warn of years that their lunar tables do not reach.
        days = holidays.country_holidays(place.country, place.subdivision, years=range(first_year, last_year + 1))
    return np.array(sorted(days), dtype="datetime64[D]")


def _by_region(regions: pd.DataFrame, column: str) -> dict[str, str]:
    stated = regions[regions[column].notna()]
    return dict(zip(stated["region"].tolist(), stated[column].tolist(), strict=True))


def _named_subdivision(country: str, lineage: tuple[str, ...], names: Mapping[str, str]) -> Place:
    """The largest region that bears a subdivision's full name decides, since a county can be named after a state."""
    subdivisions = _subdivisions(country)
    for code in reversed(lineage):
        for name in (code, names.get(code, "")):
            if len(name) > 3 and name.casefold() in subdivisions:
                return Place(country, subdivisions[name.casefold()])
    return Place(country)


def _place(text: str) -> Place:
    code, _, subdivision = text.partition("-")
    if not (country := _countries().get(code.upper())):
        raise InputError(f"[calendar]: no holidays are known for '{code}'. Give an ISO 3166 country code, such as GB.")
    known = _subdivisions(country)
    if subdivision and subdivision.casefold() not in known:
        choices = sorted(set(known.values()))
        raise InputError(f"[calendar]: {country} has no subdivision '{subdivision}'. {suggest(subdivision, choices)}")
    return Place(country, known.get(subdivision.casefold()))


@cache
def _countries() -> dict[str, str]:
    """The two-letter code, by two-letter and three-letter code."""
    from holidays.registry import COUNTRIES

    return {code: codes[1] for codes in COUNTRIES.values() for code in codes[1:3]}


@cache
def _subdivisions(country: str) -> dict[str, str]:
    """A subdivision's code, by its code and its names in lower case."""
    import holidays

    calendar = holidays.country_holidays(country)
    spellings = {**calendar.subdivisions_aliases, **{code: code for code in calendar.subdivisions}}
    return {spelling.casefold(): code for spelling, code in spellings.items()}
