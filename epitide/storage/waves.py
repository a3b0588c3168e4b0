"""Waves as each origin saw them, the newest view of each, and their changes of status."""

import datetime as dt
from typing import Any

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database
from epitide.vocabulary import Vantage

_NUMBERED_EVENTS = {"event": "int64", **tables.WAVE_EVENTS}


def add_waves(db: Database, vantage: Vantage, waves: pd.DataFrame, events: pd.DataFrame | None, trial: bool) -> None:
    """With `events`, these are the waves that the next run goes on from. A replay or a trial has none."""
    kind: dict[str, Any] = {"origin_date": vantage.origin, "followed": events is not None, "trial": trial}
    kind |= {"known_on": vantage.known_on, "last_delivery": db.last_delivery}
    detection = db.next_number("waves", "detection")
    db.execute(f"DELETE FROM waves WHERE {' AND '.join(f'{column} = ${column}' for column in kind)}", **kind)
    db.append("waves", waves.assign(detection=detection, **kind))
    if events is not None:
        first = db.next_number("wave_events", "event")
        db.append("wave_events", events.assign(event=range(first, first + len(events)), last_delivery=db.last_delivery))


def read_waves(db: Database, origin: dt.date, known_on: dt.date = dt.date.max, trials: bool = False) -> pd.DataFrame:
    """As the newest origin up to `origin` last saw them, with nothing from after `known_on`."""
    waves = db.table(
        """
        WITH seen AS (FROM waves WHERE origin_date <= $origin AND known_on <= $known_on AND ($trials OR NOT trial))
        FROM seen WHERE (origin_date, detection) = (SELECT max((origin_date, detection)) FROM seen)
        ORDER BY signal, region, wave
        """,
        origin=origin,
        known_on=known_on,
        trials=trials,
    )
    return tables.conform(waves, tables.WAVES)


def read_followed_waves(db: Database, vantage: Vantage) -> pd.DataFrame | None:
    """The newest view of every wave, or None if it is from beyond the vantage, which makes that a replay.

    A series that a detection left out keeps its waves, so that they are not found anew when it comes back.
    """
    later = "SELECT count(*) FROM waves WHERE followed AND (origin_date > $origin OR known_on > $known_on)"
    if db.value(later, vantage):
        return None
    waves = db.table(
        """
        FROM waves SEMI JOIN (
            SELECT region, signal, max(origin_date) AS origin_date,
                   arg_max(detection, (origin_date, detection)) AS detection
            FROM waves WHERE followed GROUP BY region, signal
        ) USING (region, signal, origin_date, detection)
        ORDER BY signal, region, wave
        """
    )
    return tables.conform(waves, tables.WAVES)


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
            SELECT coalesce(max(origin_date), $origin - 1) FROM publications
            WHERE origin_date < $origin AND NOT voided
        )
        ORDER BY event
        """,
        origin=origin,
    )
    return tables.conform(news, _NUMBERED_EVENTS)
