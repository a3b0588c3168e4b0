"""What each source has said about its regions."""

from collections.abc import Sequence

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database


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
