"""Dated events from files. A delivery holds a source's whole list, so an event that it leaves out is cancelled."""

import datetime as dt
from collections.abc import Iterable

import pandas as pd

from epitide.storage.database.connection import Database
from epitide.storage.deliveries import Delivery

# Before a source's first delivery there is no true version, so that delivery stands in.
_KNOWN = """
WITH accepted AS (
    FROM deliveries WHERE status = 'accepted' AND list_contains($sources, source)
    QUALIFY as_of <= greatest(min(as_of) OVER (PARTITION BY source), $known_on)
), newest AS (
    SELECT source, sha256, settings, min(as_of) OVER (PARTITION BY source, sha256) AS first_seen FROM accepted
    QUALIFY row_number() OVER (PARTITION BY source ORDER BY as_of DESC, delivery DESC) = 1
)
SELECT event, region, start_date AS start, end_date AS "end", value, first_seen AS as_of
FROM events JOIN newest USING (source, sha256, settings) ORDER BY ALL
"""


def add_events(db: Database, delivery: Delivery, events: pd.DataFrame) -> int:
    """Store a file's events, unless the same file has been read in the same way before. Returns how many are new."""
    key = {"source": delivery.source, "sha256": delivery.sha256, "settings": delivery.settings}
    stored = "FROM events WHERE source = $source AND sha256 = $sha256 AND settings = $settings LIMIT 1"
    if events.empty or db.rows(stored, **key):
        return 0
    db.append("events", events.rename(columns={"start": "start_date", "end": "end_date"}).assign(**key))
    return len(events)


def known_events(db: Database, sources: Iterable[str], known_on: dt.date) -> pd.DataFrame:
    """Each source's list as it stood on a day. `as_of` is the day on which that list first arrived."""
    return db.table(_KNOWN, sources=list(sources), known_on=known_on)
