"""Public holidays and dated events as covariates. `holidays` is imported only if a region has some."""

import datetime as dt
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from epitide.config.dated import CalendarSettings, EventSettings
from epitide.errors import InputError, suggest
from epitide.panel import Dates, Floats, Panel
from epitide.problems import Problem, ProblemKind
from epitide.quality.covariates.derived import Lineages, lineages_of
from epitide.strata import region_of
from epitide.vocabulary import HOLIDAY

DAYS_AHEAD: Final = 400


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


def holiday_modules(calendars: Iterable[CalendarSettings]) -> list[str]:
    """Each country has one of its own, and regions that are countries need nearly all of them."""
    if not any(calendar.iso_codes for calendar in calendars):
        return []
    from holidays.registry import COUNTRIES

    return [f"holidays.countries.{name}" for name in COUNTRIES]


@cache
def _holiday_dates(place: Place, first_year: int, last_year: int) -> Dates:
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


class Event(NamedTuple):
    """One period of an event. Both days are included, and no `region` means every region."""

    name: str
    region: str | None
    start: dt.date
    end: dt.date
    value: float


def configured_events(settings: Iterable[EventSettings], origin: dt.date, *, live: bool) -> list[Event]:
    """Those known at the origin. The config has no history, so a replay cannot assume that it held a coming event."""
    events = []
    for one in settings:
        if live or (one.known_from or one.first_day) <= origin:
            end = one.last_day if live or one.known_from else _assumed_end(one.first_day, one.last_day, origin)
            regions = list[str | None](one.regions) or [None]
            events += [Event(one.name, region, one.first_day, end, one.value) for region in regions]
    return events


def delivered_events(table: pd.DataFrame, origin: dt.date) -> list[Event]:
    """The rows of stored files. One that arrived after the origin gives only what had happened by then."""
    events = []
    columns = ["event", "region", "start", "end", "value", "as_of"]
    for name, region, start, end, value, as_of in table[columns].itertuples(index=False):
        event = Event(name, None if pd.isna(region) else region, start.date(), end.date(), value)
        if as_of.date() <= origin:
            events.append(event)
        elif event.start <= origin:
            events.append(event._replace(end=_assumed_end(event.start, event.end, origin)))
    return events


def _assumed_end(start: dt.date, end: dt.date, origin: dt.date) -> dt.date:
    """For an event that is known only because it has begun. One still under way is taken to be half over.

    That uses nothing after the origin, and neither lifts a long lockdown overnight nor makes a holiday last for ever.
    """
    return end if end < origin else origin + (origin - start)


def unknown_regions(events: Iterable[Event], chosen: Iterable[str], lineages: Lineages) -> list[Problem]:
    """Report the codes in events, and in the choice of holidays, that reach no region."""
    known = {code for lineage in lineages.values() for code in lineage}
    uses = {(f"The event '{event.name}'", event.region) for event in events if event.region is not None}
    uses |= {("[calendar.regions]", region) for region in chosen}
    return [
        Problem(
            ProblemKind.UNKNOWN_REGION,
            f"{user} names '{region}', which is not a region. {suggest(region, sorted(set(map(region_of, known))))}",
        )
        for user, region in sorted(uses)
        if region not in known
    ]


def with_events(panel: Panel, events: Sequence[Event], places: Mapping[str, Place], lineages: Lineages) -> Panel:
    """Where periods of one event overlap, the largest value holds. A week or a month gets the mean of its days."""
    periods = panel.periods
    first, last = periods.position([panel.dates[0], np.datetime64(panel.origin) + DAYS_AHEAD]).tolist()
    positions = np.arange(first, last + 1)
    firsts, lasts = periods.first_day(positions), periods.last_day(positions)
    days = np.arange(firsts[0], lasts[-1] + 1)
    rows_under: dict[str | None, list[int]] = defaultdict(list)
    for row, region in enumerate(panel.regions):
        for code in (None, *lineages.get(region, (region,))):
            rows_under[code].append(row)

    daily: dict[str, Floats] = {}
    for event in sorted(events, key=lambda event: event.value):
        if rows := rows_under.get(event.region):
            if event.name not in daily:
                daily[event.name] = np.zeros((len(panel.regions), len(days)), dtype=np.float32)
            start, stop = days.searchsorted([np.datetime64(event.start), np.datetime64(event.end) + 1])
            daily[event.name][rows, start:stop] = event.value
    if not places.keys().isdisjoint(panel.regions):
        holidays = _holidays([places.get(region) for region in panel.regions], days)
        daily[HOLIDAY] = np.maximum(holidays, daily.get(HOLIDAY, 0))
    starts, lengths = days.searchsorted(firsts), (lasts - firsts + 1).astype(np.float32)
    by_period = {name: np.add.reduceat(daily[name], starts, axis=1) / lengths for name in sorted(daily)}
    return replace(panel, events=by_period)


def _holidays(places: Sequence[Place | None], days: Dates) -> Floats:
    years = days[0].item().year, days[-1].item().year
    flags = {
        place: np.isin(days, _holiday_dates(place, *years)) if place else np.zeros(len(days), dtype=bool)
        for place in set(places)
    }
    return np.array([flags[place] for place in places], dtype=np.float32)
