"""The read-only DuckDB file in a publication, for analysts."""

from collections.abc import Iterable
from pathlib import Path

import duckdb
import pandas as pd

from epitide import tables
from epitide.storage.database.connection import OFFLINE, Database
from epitide.vocabulary import MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS, QUANTILE_COLUMNS, QUANTILE_LEVELS

SNAPSHOT_NAME = "epitide.duckdb"

# The 1.0 file format opens in every DuckDB that an analyst is likely to have.
_SETTINGS = {**OFFLINE, "storage_compatibility_version": "v1.0.0", "memory_limit": "256MB", "threads": 2}

_LONG_FORECASTS = f"""
CREATE VIEW forecasts AS
SELECT {", ".join(tables.FORECAST_KEY)}, unnest({list(QUANTILE_LEVELS)}::DOUBLE[]) AS quantile,
       unnest([{", ".join(QUANTILE_COLUMNS)}]) AS value,
       target_date - origin_date >= if(period = 'month', {MONTHLY_PROJECTION_DAYS}, {PROJECTION_DAYS}) AS projection,
       stratum
FROM forecast_quantiles
"""


def write_snapshot(path: Path, pieces: Iterable[tuple[str, pd.DataFrame]]) -> None:
    """Pieces of one name make one table. The long form of `forecast_quantiles` becomes the view `forecasts`."""
    with duckdb.connect(path, config=_SETTINGS) as connection:
        connection.begin()
        db, created = Database(connection), set[str]()
        for name, table in pieces:
            # As an ENUM, a text column could not be joined to another table's, and BI tools would not know it.
            casts = dict.fromkeys(table.select_dtypes("datetime"), "::DATE")
            casts |= dict.fromkeys(table.select_dtypes("category"), "::VARCHAR")
            columns = ", ".join(f'"{key}"{casts.get(key, "")} AS "{key}"' for key in table)
            with db.view("published", table):
                into = f"INSERT INTO {name}" if name in created else f"CREATE TABLE {name} AS"
                db.execute(f"{into} SELECT {columns} FROM published")
            created.add(name)
        db.execute(_LONG_FORECASTS)
        connection.commit()
    path.chmod(0o444)
