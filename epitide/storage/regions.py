"""What sources give besides observations: the regions' details, and dated events.

A delivery holds a source's whole list of events, so an event that it leaves out is cancelled.
"""

import datetime as dt
from collections.abc import Iterable, Sequence

import pandas as pd

from epitide import tables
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


def update_regions(db: Database, source: str, regions: pd.DataFrame, *, back_dated: bool) -> None:
    """Replace the source's rows for these regions, or only add the new ones from a back-dated delivery.

    A region that a delivery leaves out keeps its row.
    """
    if regions.empty:
        return
    with db.view("delivered", regions.assign(source=source)):
        if not back_dated:
            db.execute("DELETE FROM regions WHERE (source, region) IN (SELECT source, region FROM delivered)")
        db.execute("INSERT INTO regions BY NAME FROM delivered ANTI JOIN regions USING (source, region)")


def read_regions(db: Database, sources: Sequence[str]) -> pd.DataFrame:
    """One row a region. Where sources disagree, the first of `sources` that has a value wins."""
    regions = db.table(
        """
        SELECT region, arg_min(name, rank) AS name, arg_min(population, rank) AS population,
               arg_min(parent, rank) AS parent, arg_min(alias, rank) AS alias, bool_or(aggregate) AS aggregate
        FROM (SELECT *, list_position($sources, source) AS rank FROM regions)
        WHERE rank IS NOT NULL GROUP BY region ORDER BY region
        """,
        sources=list(sources),
    )
    return tables.conform(regions, tables.REGIONS)


def observed_regions(db: Database) -> set[str]:
    """A table of populations can name many more."""
    return {region for (region,) in db.rows("SELECT DISTINCT region FROM observations")}


def source_regions(db: Database, source: str) -> pd.DataFrame:
    return db.table("FROM regions WHERE source = $source ORDER BY region", source=source)


def forget_regions(db: Database, source: str) -> pd.DataFrame:
    """Remove a source's rows, and return them."""
    rows = source_regions(db, source)
    db.execute("DELETE FROM regions WHERE source = $source", source=source)
    return rows


def restore_regions(db: Database, source: str, rows: pd.DataFrame, only_observed: bool) -> None:
    """Put back the forgotten rows that no file has given since."""
    observed = db.rows("SELECT DISTINCT region FROM observations WHERE source = $source", source=source)
    wanted = rows[rows["region"].isin([region for (region,) in observed])] if only_observed else rows
    update_regions(db, source, wanted, back_dated=True)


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
