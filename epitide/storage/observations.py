"""Observations: append-only, so the data as it was known on any day is one query."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from typing import TYPE_CHECKING

from epitide.storage.database.connection import Database
from epitide.vocabulary import Vantage

if TYPE_CHECKING:
    import pandas as pd

_KEY = "region, signal, period, date"

_DELIVERED = "(SELECT region, signal, period, date::DATE AS date, value, as_of::DATE AS as_of FROM delivered)"

# A delivered row is news only if it differs from the version before it in time. A back-dated row may also come before
# a value that a later delivery only confirmed; that value is then news again, and is stored under the later delivery.
_INSERT_CHANGES = f"""
INSERT INTO observations BY NAME
WITH stored AS (
    SELECT {_KEY}, value, as_of, delivery FROM observations WHERE source = $source
), later AS (
    FROM confirmations WHERE source = $source AND as_of > (SELECT min(as_of) FROM {_DELIVERED})
), confirmed AS (
    SELECT DISTINCT {_KEY}, min(later.as_of) AS as_of, arg_min(delivery, (later.as_of, delivery)) AS delivery
    FROM {_DELIVERED} AS given JOIN later USING (region, signal, period)
    WHERE date BETWEEN first_date AND last_date AND later.as_of > given.as_of
    GROUP BY {_KEY}, given.as_of
), restated AS (
    SELECT {_KEY}, confirmed.as_of, confirmed.delivery,
           arg_max_null(value, (stored.as_of, stored.delivery)) FILTER (stored.as_of <= confirmed.as_of) AS value
    FROM confirmed LEFT JOIN stored USING ({_KEY})
    GROUP BY {_KEY}, confirmed.as_of, confirmed.delivery
), versions AS (
    SELECT *, 0 AS turn FROM stored
    UNION ALL BY NAME SELECT *, 1 AS turn FROM restated
    UNION ALL BY NAME SELECT *, $delivery AS delivery, 2 AS turn FROM {_DELIVERED}
)
SELECT $source AS source, * EXCLUDE (turn) FROM versions
QUALIFY turn > 0 AND value IS DISTINCT FROM lag(value) OVER (PARTITION BY {_KEY} ORDER BY as_of, turn, delivery)
ORDER BY as_of, signal, region, date
"""

# Without back-dating, only the newest version matters, and nothing needs sorting.
_INSERT_NEWEST = f"""
INSERT INTO observations BY NAME
WITH newest AS (
    SELECT {_KEY}, arg_max_null(value, (as_of, delivery)) AS stored FROM observations
    WHERE source = $source GROUP BY {_KEY}
)
SELECT $source AS source, {_KEY}, value, as_of, $delivery AS delivery
FROM {_DELIVERED} LEFT JOIN newest USING ({_KEY}) WHERE value IS DISTINCT FROM stored
"""

_INSERT_FIRST = f"""
INSERT INTO observations BY NAME
SELECT $source AS source, *, $delivery AS delivery FROM {_DELIVERED} WHERE value IS NOT NULL
"""

_LAST_KNOWN_ON = """
SELECT max(as_of) FROM (
    SELECT as_of FROM observations WHERE source = $source
    UNION ALL SELECT as_of FROM confirmations WHERE source = $source
)
"""


def _confirming(rows: str) -> str:
    """The statement that stores the unbroken runs of dates among `rows`."""
    return f"""
    INSERT INTO confirmations BY NAME
    WITH unchanged AS (
        SELECT *, date - (if(period = 'week', 7, 1) * row_number() OVER (
            PARTITION BY region, signal, period, as_of ORDER BY date
        ))::INTEGER AS run
        FROM {rows}
    ), runs AS (
        SELECT $source AS source, region, signal, period, min(date) AS first_date, max(date) AS last_date, as_of
        FROM unchanged GROUP BY region, signal, period, as_of, run
    )
    SELECT *, $delivery AS delivery FROM runs
    ANTI JOIN confirmations USING (source, region, signal, period, first_date, last_date, as_of)
    """


_CONFIRM_UNCHANGED = _confirming(
    f"{_DELIVERED} ANTI JOIN (FROM observations WHERE source = $source) USING ({_KEY}, as_of)"
)
_CONFIRM_BLANKS = _confirming(f"{_DELIVERED} WHERE value IS NULL")
_CONFIRM_STORED = _confirming(
    f"(SELECT DISTINCT {_KEY}, $as_of::DATE AS as_of FROM observations WHERE source = $source AND as_of = $earlier)"
)
_CONFIRM_AGAIN = """
INSERT INTO confirmations BY NAME
SELECT * REPLACE ($as_of AS as_of, $delivery AS delivery) FROM confirmations WHERE source = $source AND as_of = $earlier
"""

# Before a source's first delivery there is no true version, so that delivery stands in.
_SEEN = """
SELECT observations.* FROM observations
JOIN (SELECT source, greatest(min(as_of), $known_on) AS cutoff FROM observations GROUP BY source) USING (source)
WHERE list_contains($sources, source) AND as_of <= cutoff AND date < $origin
"""

_KNOWN = f"""
SELECT source, {_KEY}, arg_max_null(value, (as_of, delivery)) AS value, max(as_of) AS as_of
FROM ({_SEEN}) GROUP BY source, {_KEY}
HAVING arg_max_null(value, (as_of, delivery)) IS NOT NULL
"""

# The versions that no withdrawal follows. They have the same keys as _KNOWN, and are much quicker to find.
_STANDING = f"""
FROM ({_SEEN} AND value IS NOT NULL) AS given ANTI JOIN ({_SEEN} AND value IS NULL) AS withdrawn
ON {" AND ".join(f"given.{column} = withdrawn.{column}" for column in ["source", *_KEY.split(", ")])}
AND (given.as_of, given.delivery) < (withdrawn.as_of, withdrawn.delivery)
"""


def add_observations(db: Database, source: str, delivery: int, as_of: dt.date, delivered: pd.DataFrame) -> int:
    """Store the delivered values that are new or changed, and return how many. A column `as_of` overrides `as_of`."""
    statements = _INSERT_CHANGES, _CONFIRM_UNCHANGED
    if "as_of" not in delivered:
        delivered = delivered.assign(as_of=dt.datetime.combine(as_of, dt.time()))
        last_known_on = db.value(_LAST_KNOWN_ON, source=source)
        if last_known_on is None:
            statements = _INSERT_FIRST, _CONFIRM_BLANKS
        elif last_known_on <= as_of:
            statements = _INSERT_NEWEST, _CONFIRM_UNCHANGED
    with db.view("delivered", delivered):
        for statement in statements:
            db.execute(statement, source=source, delivery=delivery)
    return int(db.value("SELECT count(*) FROM observations WHERE delivery = $delivery", delivery=delivery))


def confirm_again(db: Database, source: str, delivery: int, as_of: dt.date, earlier: dt.date) -> None:
    """Record that everything the source gave on the day `earlier` was given again, unchanged."""
    for statement in (_CONFIRM_AGAIN, _CONFIRM_STORED):
        db.execute(statement, source=source, delivery=delivery, as_of=as_of, earlier=earlier)


def withdraw_misreadings(db: Database, source: str, delivery: int, sha256: str, delivered: pd.DataFrame) -> None:
    """Withdraw each value that an earlier reading of this same file stored, and that this reading does not give."""
    with db.view("delivered", delivered):
        db.execute(
            f"""
            INSERT INTO observations BY NAME
            SELECT DISTINCT source, {_KEY}, NULL AS value, as_of, $delivery AS delivery FROM observations
            ANTI JOIN (SELECT region, signal, period, date::DATE AS date FROM delivered) USING ({_KEY})
            WHERE source = $source AND value IS NOT NULL
              AND delivery IN (SELECT delivery FROM deliveries WHERE source = $source AND sha256 = $sha256)
            """,
            source=source,
            delivery=delivery,
            sha256=sha256,
        )


def known_observations(db: Database, sources: Collection[str], vantage: Vantage) -> pd.DataFrame:
    """The newest version of each value seen from `vantage`, in series and date order. Withdrawn ones are left out."""
    return db.table(
        f"{_KNOWN} ORDER BY source, signal, region, period, date",
        sources=list(sources),
        origin=vantage.origin,
        known_on=vantage.known_on,
    )


def newest_dates(db: Database, sources: Collection[str], vantage: Vantage) -> list[tuple[str, str, str, dt.date]]:
    """The date of the newest value seen from `vantage`, by source, signal and period."""
    return db.rows(
        f"SELECT source, signal, period, max(date) FROM ({_STANDING}) GROUP BY ALL ORDER BY ALL",
        sources=list(sources),
        origin=vantage.origin,
        known_on=vantage.known_on,
    )


def count_series(db: Database, sources: Collection[str], signals: Collection[str], vantage: Vantage) -> int:
    """How many pairs of a region and one of `signals` have a value that is seen from `vantage`."""
    count: int = db.value(
        f"SELECT count(DISTINCT (region, signal)) FROM ({_STANDING}) WHERE list_contains($signals, signal)",
        sources=list(sources),
        signals=list(signals),
        origin=vantage.origin,
        known_on=vantage.known_on,
    )
    return count


def all_versions(db: Database, known_on: dt.date) -> pd.DataFrame:
    """Every stored row up to a day, as it was delivered."""
    return db.table(
        "FROM observations WHERE as_of <= $known_on ORDER BY source, signal, region, date, as_of, delivery",
        known_on=known_on,
    )
