"""Turning public holidays and dated events into covariates on a panel's calendar."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from epitide.config.calendar import EventSettings
from epitide.errors import suggest
from epitide.panel import Dates, Floats, Panel
from epitide.problems import Problem, ProblemKind
from epitide.quality.covariates.holidays import Place, holiday_dates
from epitide.quality.covariates.inheritance import Lineages

HOLIDAY: Final = "holiday"
DAYS_AHEAD: Final = 400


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
            f"{user} names '{region}', which is not a region. {suggest(region, sorted(known))}",
        )
        for user, region in sorted(uses)
        if region not in known
    ]


def with_events(panel: Panel, events: Sequence[Event], places: Mapping[str, Place], lineages: Lineages) -> Panel:
    """Where periods of one event overlap, the largest value holds. A week gets the mean of its days."""
    step = panel.period_days
    periods_ahead = math.ceil(((panel.origin - panel.dates[-1].item()).days + DAYS_AHEAD) / step)
    days = panel.dates[0] - (step - 1) + np.arange((len(panel.dates) + periods_ahead) * step)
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
    by_period = {name: daily[name].reshape(len(panel.regions), -1, step).mean(axis=2) for name in sorted(daily)}
    return replace(panel, events=by_period)


def _holidays(places: Sequence[Place | None], days: Dates) -> Floats:
    years = days[0].item().year, days[-1].item().year
    flags = {
        place: np.isin(days, holiday_dates(place, *years)) if place else np.zeros(len(days), dtype=bool)
        for place in set(places)
    }
    return np.array([flags[place] for place in places], dtype=np.float32)
