"""Observations: append-only, so the data as it was known on any day is one query."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from typing import TYPE_CHECKING

from epitide.storage.database import Database
from epitide.vocabulary import Vantage

if TYPE_CHECKING:
    import pandas as pd

_KEY = "region, signal, period, date"

# Each delivered row follows the stored versions of its key in time; it is news only if it differs from the one before.
_INSERT_CHANGES = f"""
INSERT INTO observations BY NAME
WITH versions AS (
    SELECT {_KEY}, value, as_of, delivery FROM observations WHERE source = $source
    UNION ALL BY NAME
    SELECT region, signal, period, date::DATE AS date, value, as_of::DATE AS as_of, $delivery AS delivery FROM delivered
)
SELECT $source AS source, * FROM (
    FROM versions QUALIFY value IS DISTINCT FROM lag(value) OVER (PARTITION BY {_KEY} ORDER BY as_of, delivery)
)
WHERE delivery = $delivery
ORDER BY as_of, signal, region, date
"""

# Unchanged values are not stored, so a back-dated change would otherwise outlive the later delivery that lacked it.
_RESTATE_LATER_DELIVERY = f"""
INSERT INTO observations BY NAME
SELECT $source AS source, {_KEY}, arg_max_null(value, (as_of, delivery)) AS value,
       $later_as_of AS as_of, $later_delivery AS delivery
FROM observations SEMI JOIN (FROM observations WHERE delivery = $delivery) USING ({_KEY})
WHERE source = $source AND delivery != $delivery AND as_of <= $later_as_of
GROUP BY {_KEY}
HAVING max(as_of) <= $as_of
"""

# Before a source's first delivery there is no true version, so that delivery stands in.
_VISIBLE = """
FROM observations
JOIN (SELECT source, greatest(min(as_of), $known_on) AS cutoff FROM observations GROUP BY source) USING (source)
WHERE list_contains($sources, source) AND as_of <= cutoff AND date < $origin
"""


def add_observations(db: Database, source: str, delivery: int, as_of: dt.date, delivered: pd.DataFrame) -> int:
    """Store the delivered values that are new or changed, and return how many. A column `as_of` overrides `as_of`."""
    is_archive = "as_of" in delivered.columns
    with db.view("delivered", delivered if is_archive else delivered.assign(as_of=as_of.isoformat())):
        added = int(db.value(_INSERT_CHANGES, source=source, delivery=delivery))
    later = db.rows(
        """
        SELECT as_of, delivery FROM deliveries WHERE source = $source AND status = 'accepted' AND as_of > $as_of
        ORDER BY as_of, delivery LIMIT 1
        """,
        source=source,
        as_of=as_of,
    )
    if later and not is_archive:
        db.execute(
            _RESTATE_LATER_DELIVERY,
            source=source,
            delivery=delivery,
            as_of=as_of,
            later_as_of=later[0][0],
            later_delivery=later[0][1],
        )
    return added


def known_observations(db: Database, sources: Collection[str], vantage: Vantage) -> pd.DataFrame:
    """The newest version of each value seen from `vantage`, in series and date order. Withdrawn ones are left out."""
    return db.table(
        f"""
        SELECT source, {_KEY}, arg_max_null(value, (as_of, delivery)) AS value, max(as_of) AS as_of
        {_VISIBLE}
        GROUP BY source, {_KEY}
        HAVING arg_max_null(value, (as_of, delivery)) IS NOT NULL
        ORDER BY source, signal, region, period, date
        """,
        sources=list(sources),
        origin=vantage.origin,
        known_on=vantage.known_on,
    )


def newest_dates(db: Database, sources: Collection[str], vantage: Vantage) -> list[tuple[str, str, str, dt.date]]:
    """The date of the newest value seen from `vantage`, by source, signal and period."""
    return db.rows(
        f"SELECT source, signal, period, max(date) {_VISIBLE} AND value IS NOT NULL GROUP BY ALL ORDER BY ALL",
        sources=list(sources),
        origin=vantage.origin,
        known_on=vantage.known_on,
    )


def all_versions(db: Database, known_on: dt.date) -> pd.DataFrame:
    """Every stored row up to a day, as it was delivered."""
    return db.table(
        "FROM observations WHERE as_of <= $known_on ORDER BY source, signal, region, date, as_of, delivery",
        known_on=known_on,
    )
