"""What each source has said about its regions."""

from collections.abc import Sequence

import pandas as pd

from epitide import tables
from epitide.storage.database import Database


def update_regions(db: Database, source: str, regions: pd.DataFrame) -> None:
    """Replace the source's rows for these regions. A region that a delivery leaves out keeps its row."""
    if regions.empty:
        return
    with db.view("delivered", regions[["region"]]):
        db.execute("DELETE FROM regions WHERE source = $source AND region IN (FROM delivered)", source=source)
    db.append("regions", regions.assign(source=source))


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
