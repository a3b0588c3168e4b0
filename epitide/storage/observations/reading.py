"""The observations as they were known on a day."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from epitide.storage.database.connection import Database
from epitide.storage.observations import KEY
from epitide.vocabulary import Vantage

if TYPE_CHECKING:
    import pandas as pd

# Choosing and ordering the newest versions takes DuckDB about 250 bytes a row, which it then keeps.
ROWS_AT_ONCE = 300_000

# Before a source's first delivery there is no true version, so that delivery stands in.
_SEEN = """
SELECT observations.* FROM observations
JOIN (SELECT source, greatest(min(as_of), $known_on) AS cutoff FROM observations GROUP BY source) USING (source)
WHERE list_contains($sources, source) AND as_of <= cutoff AND date < $origin
"""

_KNOWN = f"""
SELECT source, {KEY}, arg_max_null(value, (as_of, delivery)) AS value, max(as_of) AS as_of
FROM ({_SEEN} AND region BETWEEN $first AND $last) GROUP BY source, {KEY}
HAVING arg_max_null(value, (as_of, delivery)) IS NOT NULL
"""

# The versions that no blank follows. They have the same keys as _KNOWN, and are much quicker to find.
_UNBLANKED = f"""
FROM ({_SEEN} AND value IS NOT NULL) AS given ANTI JOIN ({_SEEN} AND value IS NULL) AS blank
ON {" AND ".join(f"given.{column} = blank.{column}" for column in ["source", *KEY.split(", ")])}
AND (given.as_of, given.delivery) < (blank.as_of, blank.delivery)
"""


def known_observations(db: Database, sources: Collection[str], vantage: Vantage) -> pd.DataFrame:
    """The newest version of each value seen from `vantage`, in series and date order. Blanked ones are left out."""
    import pandas as pd

    query = f"{_KNOWN} ORDER BY source, signal, region, period, date"
    parts = [db.table(query, vantage, sources=sources, first=first, last=last) for first, last in _region_ranges(db)]
    known = pd.concat(parts, ignore_index=True)
    if len(parts) == 1 or known["source"].nunique() == known["signal"].nunique() == 1:
        return known
    return known.sort_values(["source", "signal"], kind="stable", ignore_index=True)


def _region_ranges(db: Database) -> list[tuple[str, str]]:
    """The first and last region of each partition, in order."""
    ranges = db.rows(
        """
        SELECT min(region), max(region) FROM (
            SELECT region, sum(count(*)) OVER (ORDER BY region) // $rows AS turn FROM observations GROUP BY region
        ) GROUP BY turn ORDER BY turn
        """,
        rows=ROWS_AT_ONCE,
    )
    return ranges or [("", "")]


def stored_values(db: Database, source: str, known_on: dt.date, first: dt.date) -> pd.DataFrame:
    """One source's values from the date `first` on, as known on a day. Blanked ones are left out."""
    return db.table(
        f"""
        SELECT {KEY}, arg_max_null(value, (as_of, delivery)) AS value FROM observations
        WHERE source = $source AND as_of <= $known_on AND date >= $first
        GROUP BY {KEY} HAVING arg_max_null(value, (as_of, delivery)) IS NOT NULL
        """,
        source=source,
        known_on=known_on,
        first=first,
    )


def newest_dates(db: Database, sources: Collection[str], vantage: Vantage) -> list[tuple[str, str, str, dt.date]]:
    """The date of the newest value seen from `vantage`, by source, signal and period."""
    return db.rows(
        f"SELECT source, signal, period, max(date) FROM ({_UNBLANKED}) GROUP BY ALL ORDER BY ALL",
        vantage,
        sources=sources,
    )


def count_series(db: Database, sources: Collection[str], signals: Collection[str], vantage: Vantage) -> int:
    """How many pairs of a region and one of `signals` have a value that is seen from `vantage`."""
    count: int = db.value(
        f"SELECT count(DISTINCT (region, signal)) FROM ({_UNBLANKED}) WHERE list_contains($signals, signal)",
        vantage,
        sources=sources,
        signals=signals,
    )
    return count


def all_versions(db: Database, known_on: dt.date) -> pd.DataFrame:
    """Every stored row up to a day, as it was delivered."""
    return db.table(
        "FROM observations WHERE as_of <= $known_on ORDER BY source, signal, region, date, as_of, delivery",
        known_on=known_on,
    )


def recent_versions(db: Database, sources: Collection[str], vantage: Vantage, days: Mapping[str, int]) -> pd.DataFrame:
    """Every version seen from `vantage` of the values of the last `days`, by period, oldest first. A blank is NaN.

    A signal with one version of everything is left out: it has nothing to teach a nowcast, and may be large.
    """
    return db.table(
        f"""
        WITH recent AS (
            FROM observations WHERE list_contains($sources, source) AND as_of <= $known_on AND date < $origin
              AND date >= $origin - $days[list_position($periods, period)]::INTEGER
        )
        SELECT source, {KEY}, value, as_of FROM recent SEMI JOIN (
            SELECT source, signal, period FROM recent GROUP BY ALL HAVING min(as_of) < max(as_of)
        ) USING (source, signal, period)
        ORDER BY as_of, delivery, region, date
        """,
        vantage,
        sources=sources,
        periods=list(days),
        days=list(days.values()),
    )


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


def revision_counts(db: Database, vantage: Vantage, days: int) -> dict[str, tuple[int, int]]:
    """By source: how many values it has given for the last `days`, and how many of them it has since changed."""
    rows = db.rows(
        """
        SELECT source, count(*), count(*) FILTER (versions > 1) FROM (
            SELECT source, count(*) AS versions FROM observations
            WHERE as_of <= $known_on AND date < $origin AND date >= $origin - $days::INTEGER
            GROUP BY source, region, signal, period, date
        ) GROUP BY source
        """,
        vantage,
        days=days,
    )
    return {source: (values, revised) for source, values, revised in rows}
