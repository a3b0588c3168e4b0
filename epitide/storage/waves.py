"""Waves as each origin saw them, the newest view of each, and their changes of status."""

import datetime as dt

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database
from epitide.vocabulary import Vantage

_NUMBERED_EVENTS = {"event": "int64", **tables.WAVE_EVENTS}


def replace_waves(db: Database, vantage: Vantage, waves: pd.DataFrame) -> None:
    db.execute("DELETE FROM waves WHERE origin_date = $origin", origin=vantage.origin)
    db.append("waves", waves.assign(origin_date=vantage.origin, known_on=vantage.known_on))


def read_waves(db: Database, origin: dt.date, known_on: dt.date = dt.date.max) -> pd.DataFrame:
    """The waves of the newest origin up to `origin` that saw nothing after `known_on`."""
    waves = db.table(
        """
        FROM waves WHERE origin_date = (
            SELECT max(origin_date) FROM waves WHERE origin_date <= $origin AND known_on <= $known_on
        )
        ORDER BY signal, region, wave
        """,
        origin=origin,
        known_on=known_on,
    )
    return tables.conform(waves, tables.WAVES)


def read_followed_waves(db: Database, vantage: Vantage) -> pd.DataFrame | None:
    """The newest view of every wave, or None if it is from beyond the vantage, which makes that a replay."""
    later = "SELECT count(*) FROM followed_waves WHERE origin_date > $origin OR known_on > $known_on"
    if db.value(later, origin=vantage.origin, known_on=vantage.known_on):
        return None
    return tables.conform(db.table("FROM followed_waves ORDER BY signal, region, wave"), tables.WAVES)


def advance_waves(db: Database, vantage: Vantage, waves: pd.DataFrame, events: pd.DataFrame) -> None:
    """A series that is left out keeps its waves, so that they are not found anew when it comes back."""
    with db.view("seen", waves[tables.WAVE_KEY]):
        db.execute(
            "DELETE FROM followed_waves AS old USING seen WHERE (old.region, old.signal) = (seen.region, seen.signal)"
        )
    db.append("followed_waves", waves.assign(origin_date=vantage.origin, known_on=vantage.known_on))
    first = db.next_number("wave_events", "event")
    db.append("wave_events", events.assign(event=range(first, first + len(events))))


def read_wave_events(db: Database) -> pd.DataFrame:
    """Every change of status, oldest first."""
    return tables.conform(db.table("FROM wave_events ORDER BY event"), _NUMBERED_EVENTS)


def read_wave_news(db: Database, origin: dt.date) -> pd.DataFrame:
    """The events to announce with a publication: the news since the last earlier origin that was published.

    A first publication gets only its own origin's, and none from the replays that led up to it. `event` identifies a
    row for good, so that a sender can skip what an earlier run at the same origin has sent.
    """
    news = db.table(
        """
        FROM wave_events
        WHERE is_news AND origin_date <= $origin AND origin_date > (
            SELECT coalesce(max(origin_date), $origin - 1) FROM publications WHERE origin_date < $origin
        )
        ORDER BY event
        """,
        origin=origin,
    )
    return tables.conform(news, _NUMBERED_EVENTS)
