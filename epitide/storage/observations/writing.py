"""Storing a delivery as the values that it changed and the dates that it confirmed."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING

from epitide.storage.database.connection import Database
from epitide.storage.observations import KEY

if TYPE_CHECKING:
    import pandas as pd


_DELIVERED = "(SELECT region, signal, period, date::DATE AS date, value, as_of::DATE AS as_of FROM delivered)"

# A delivered row is news only if it differs from the version before it in time. A back-dated row may also come before
# a value that a later delivery only confirmed; that value is then news again, and is stored under the later delivery.
_INSERT_CHANGES = f"""
INSERT INTO observations BY NAME
WITH stored AS (
    SELECT {KEY}, value, as_of, delivery FROM observations WHERE source = $source
), later AS (
    FROM confirmations WHERE source = $source AND as_of > (SELECT min(as_of) FROM {_DELIVERED})
), confirmed AS (
    SELECT DISTINCT {KEY}, min(later.as_of) AS as_of, arg_min(delivery, (later.as_of, delivery)) AS delivery
    FROM {_DELIVERED} AS given JOIN later USING (region, signal, period)
    WHERE date BETWEEN first_date AND last_date AND later.as_of > given.as_of
    GROUP BY {KEY}, given.as_of
), restated AS (
    SELECT {KEY}, confirmed.as_of, confirmed.delivery,
           arg_max_null(value, (stored.as_of, stored.delivery)) FILTER (stored.as_of <= confirmed.as_of) AS value
    FROM confirmed LEFT JOIN stored USING ({KEY})
    GROUP BY {KEY}, confirmed.as_of, confirmed.delivery
), versions AS (
    SELECT *, 0 AS turn FROM stored
    UNION ALL BY NAME SELECT *, 1 AS turn FROM restated
    UNION ALL BY NAME SELECT *, $delivery AS delivery, 2 AS turn FROM {_DELIVERED}
)
SELECT $source AS source, * EXCLUDE (turn) FROM versions
QUALIFY turn > 0 AND value IS DISTINCT FROM lag(value) OVER (PARTITION BY {KEY} ORDER BY as_of, turn, delivery)
ORDER BY as_of, signal, region, date
"""

# Without back-dating, only the newest version matters, and nothing needs sorting.
_INSERT_NEWEST = f"""
INSERT INTO observations BY NAME
WITH newest AS (
    SELECT {KEY}, arg_max_null(value, (as_of, delivery)) AS stored FROM observations
    WHERE source = $source GROUP BY {KEY}
)
SELECT $source AS source, {KEY}, value, as_of, $delivery AS delivery
FROM {_DELIVERED} LEFT JOIN newest USING ({KEY}) WHERE value IS DISTINCT FROM stored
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
        SELECT *, row_number() OVER (PARTITION BY region, signal, period, as_of ORDER BY date)::INTEGER AS place,
            if(period = 'month', last_day(date - to_months(place)), date - if(period = 'week', 7, 1) * place) AS run
        FROM {rows}
    ), runs AS (
        SELECT $source AS source, region, signal, period, min(date) AS first_date, max(date) AS last_date, as_of
        FROM unchanged GROUP BY region, signal, period, as_of, run
    )
    SELECT *, $delivery AS delivery FROM runs
    ANTI JOIN confirmations USING (source, region, signal, period, first_date, last_date, as_of)
    """


_CONFIRM_UNCHANGED = _confirming(
    f"{_DELIVERED} ANTI JOIN (FROM observations WHERE source = $source) USING ({KEY}, as_of)"
)
_CONFIRM_BLANKS = _confirming(f"{_DELIVERED} WHERE value IS NULL")
_CONFIRM_STORED = _confirming(
    f"(SELECT DISTINCT {KEY}, $as_of::DATE AS as_of FROM observations WHERE source = $source AND as_of = $earlier)"
)
_CONFIRM_AGAIN = """
INSERT INTO confirmations BY NAME
SELECT * REPLACE ($as_of AS as_of, $delivery AS delivery) FROM confirmations WHERE source = $source AND as_of = $earlier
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


def with_absent_counts(db: Database, source: str, as_of: dt.date, delivered: pd.DataFrame) -> pd.DataFrame:
    """Add what a whole truth implies for the stored rows that it lacks: a case that is no longer listed is gone."""
    has_versions = "as_of" in delivered
    given = delivered if has_versions else delivered.assign(as_of=dt.datetime.combine(as_of, dt.time()))
    with db.view("delivered", given):
        table = db.table(
            f"""
            WITH given AS (SELECT * REPLACE (region::TEXT AS region, signal::TEXT AS signal, period::TEXT AS period)
                           FROM {_DELIVERED}),
            spans AS (SELECT signal, period, min(date) AS first_date, max(date) AS last_date FROM given GROUP BY ALL),
            stored AS (
                SELECT DISTINCT {KEY}, if($has_versions, as_of, $as_of) AS as_of
                FROM observations JOIN spans USING (signal, period)
                WHERE source = $source AND date BETWEEN first_date AND last_date AND as_of <= $as_of
                UNION SELECT {KEY}, if($has_versions, date, $as_of)
                FROM (SELECT DISTINCT region, signal FROM observations WHERE source = $source AND as_of <= $as_of)
                ANTI JOIN given USING (region) JOIN (SELECT DISTINCT signal, period, date FROM given) USING (signal)
            ), lacking AS (FROM stored ANTI JOIN given USING ({KEY}, as_of))
            FROM given UNION ALL BY NAME
            SELECT {KEY}, as_of, coalesce(value, 0) AS value FROM lacking ASOF LEFT JOIN given USING ({KEY}, as_of)
            """,
            source=source,
            as_of=as_of,
            has_versions=has_versions,
        )
    return table if has_versions else table.drop(columns="as_of")


def confirm_again(db: Database, source: str, delivery: int, as_of: dt.date, earlier: dt.date) -> None:
    """Record that everything the source gave on the day `earlier` was given again, unchanged."""
    for statement in (_CONFIRM_AGAIN, _CONFIRM_STORED):
        db.execute(statement, source=source, delivery=delivery, as_of=as_of, earlier=earlier)


def set_aside(db: Database, source: str, correction: int, first_delivery: int) -> None:
    """Keep a copy of a source's rows, and remove those from one delivery on, to be stored again."""
    for table in ("observations", "confirmations"):
        copy = f"SELECT *, $correction AS correction FROM {table} WHERE source = $source"
        db.execute(f"INSERT INTO superseded_{table} BY NAME {copy}", source=source, correction=correction)
        db.execute(
            f"DELETE FROM {table} WHERE source = $source AND delivery >= $first", source=source, first=first_delivery
        )


def remembered(db: Database, correction: int, delivery: int) -> pd.DataFrame:
    """What a delivery held, worked out from the rows that were set aside, for when its file cannot be read."""
    return db.table(
        f"""
        WITH old AS (FROM superseded_observations WHERE correction = $correction AND delivery <= $delivery),
        given AS (
            SELECT {KEY}, as_of FROM old WHERE delivery = $delivery
            UNION SELECT {KEY}, runs.as_of FROM old JOIN superseded_confirmations AS runs
            USING (correction, region, signal, period)
            WHERE runs.delivery = $delivery AND date BETWEEN first_date AND last_date
        )
        SELECT {KEY}, given.as_of, arg_max_null(value, (old.as_of, delivery)) AS value
        FROM given JOIN old USING ({KEY}) WHERE old.as_of <= given.as_of GROUP BY {KEY}, given.as_of
        """,
        correction=correction,
        delivery=delivery,
    )


def count_changes(db: Database, source: str, correction: int) -> tuple[int, int]:
    """How many of a source's observations a correction has added, and how many it has removed."""
    now = f"SELECT {KEY}, value, as_of FROM observations WHERE source = $source"
    then = f"SELECT {KEY}, value, as_of FROM superseded_observations WHERE correction = $correction"
    counts = f"SELECT (SELECT count(*) FROM ({now} EXCEPT {then})), (SELECT count(*) FROM ({then} EXCEPT {now}))"
    [(added, removed)] = db.rows(counts, source=source, correction=correction)
    return added, removed
