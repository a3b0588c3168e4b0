"""When each source's newest values arrived."""

import datetime as dt
from collections.abc import Collection

from epitide.storage.database.connection import Database


def read_arrivals(
    db: Database, source: str, signals: Collection[str], today: dt.date
) -> list[tuple[dt.date, dt.date, str]]:
    """For each day up to today that brought values, oldest first: that day, their newest date, and its period."""
    return db.rows(
        """
        SELECT as_of, max(date), arg_max(period, date) FROM observations
        WHERE source = $source AND list_contains($signals, signal) AND value IS NOT NULL
          AND as_of <= $today AND date <= as_of
        GROUP BY as_of ORDER BY as_of
        """,
        source=source,
        signals=list(signals),
        today=today,
    )
