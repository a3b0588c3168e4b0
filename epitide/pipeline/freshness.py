"""Deciding which sources are late, from the dates in their data and never from a file's age."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median_low
from zoneinfo import ZoneInfo

from cronsim import CronSim

from epitide.config.catalog import Catalog, load_catalog
from epitide.pipeline.origins import OLD_AFTER_DAYS
from epitide.storage.database.connection import open_store
from epitide.storage.observations.reading import read_arrivals
from epitide.vocabulary import PERIOD_DAYS
from epitide.workspace import Workspace

USUAL_WEEKS = 5


@dataclass(frozen=True)
class Late:
    """`is_old` marks a source that has been silent too long to be worth waiting for."""

    source: str
    newest: dt.date
    age_days: int
    allowed_days: int
    is_old: bool

    @property
    def reason(self) -> str:
        return (
            f"Source '{self.source}' is late: its newest value is for {self.newest}, "
            f"which is {self.age_days:,} days ago against an expected {self.allowed_days} at most."
        )


def times_due(workspace: Workspace, now: dt.datetime) -> Iterator[dt.datetime]:
    """When the daily run was due, newest first and in UTC."""
    if cron := workspace.config.schedule.daily:
        for due in CronSim(cron, now.astimezone(ZoneInfo(workspace.config.timezone)), reverse=True):
            yield due.astimezone(dt.UTC)


def late_sources(workspace: Workspace) -> list[str]:
    """One sentence for each source that is late today. Any at all make the output stale."""
    return [late.reason for late in find_late(workspace)]


def find_late(workspace: Workspace) -> list[Late]:
    catalog, today, delays = load_catalog(workspace.config), workspace.today(), workspace.config.late_data.delay_days
    with open_store(workspace) as db:
        arrived = {name: read_arrivals(db, name, signals, today) for name, signals in _watched(catalog).items()}
    found = []
    for name, arrivals in arrived.items():
        if arrivals:
            newest, period = max((date, period) for _, date, period in arrivals)
            age, old = (today - newest).days, OLD_AFTER_DAYS[period]
            allowed = delays[name] + PERIOD_DAYS[period] - 1 if name in delays else _usual_age(arrivals, today, old)
            if age > allowed:
                found.append(Late(name, newest, age, allowed, is_old=age > old))
    return found


def _watched(catalog: Catalog) -> dict[str, list[str]]:
    """The forecast signals by source. Optional sources count only where no required one gives such a signal."""
    giving = {
        name: signals
        for name, source in catalog.sources.items()
        if (signals := [signal for signal in source.signals if catalog.signals[signal].forecast])
    }
    return {name: signals for name, signals in giving.items() if not catalog.sources[name].optional} or giving


def _usual_age(arrivals: list[tuple[dt.date, dt.date, str]], today: dt.date, longest: int) -> int:
    """The age that the data had on this weekday in recent weeks, which allows for weekends and weekly releases.

    It is at least a day, because no forecast uses today's value. Without a week of history it is `longest`.
    """
    days = [today - dt.timedelta(weeks=back) for back in range(1, USUAL_WEEKS + 1)]
    ages = [
        (day - max(date for as_of, date, _ in arrivals if as_of <= day)).days for day in days if day >= arrivals[0][0]
    ]
    return min(max(median_low(ages), 1), longest) if ages else longest
