"""The read-only DuckDB file in a publication, for analysts."""

from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow

from epitide import tables
from epitide.storage.database.connection import OFFLINE, Database
from epitide.vocabulary import MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS, QUANTILE_COLUMNS, QUANTILE_LEVELS

SNAPSHOT_NAME = "epitide.duckdb"

# The 1.0 file format opens in every DuckDB that an analyst is likely to have.
_SETTINGS = {**OFFLINE, "storage_compatibility_version": "v1.0.0", "memory_limit": "128MB", "threads": 1}

# DuckDB 1.0 cannot read a view in which a later version wrote `if`.
_LONG_FORECASTS = f"""
CREATE VIEW forecasts AS
SELECT {", ".join(tables.FORECAST_KEY)}, unnest({list(QUANTILE_LEVELS)}::DOUBLE[]) AS quantile,
       unnest([{", ".join(QUANTILE_COLUMNS)}]) AS value,
       target_date - origin_date
           >= CASE WHEN period = 'month' THEN {MONTHLY_PROJECTION_DAYS} ELSE {PROJECTION_DAYS} END AS projection,
       stratum
FROM ({{rows}})
"""


def write_snapshot(path: Path, pieces: Iterable[tuple[str, pd.DataFrame]]) -> None:
    """Pieces of one name make one table, and have the same categories if they are coded.

    The long form of `forecast_quantiles` becomes the view `forecasts`.
    """
    with duckdb.connect(path, config=_SETTINGS) as connection:
        connection.begin()
        db, stored_as = Database(connection), dict[str, str]()
        db.execute("CREATE SCHEMA coded")
        for name, table in pieces:
            connection.register("published", _stream(table))
            if name in stored_as:
                db.execute(f"INSERT INTO {stored_as[name]} FROM published")
            else:
                stored_as[name] = _create(db, name, table)
            connection.unregister("published")
        # Not from the other view, since `EXPORT DATABASE` may write the two in either order.
        texts = dict.fromkeys(["model", "region", "signal", "period", "stratum"], "VARCHAR")
        columns = _cast([*tables.FORECAST_KEY, *QUANTILE_COLUMNS, "stratum"], texts)
        db.execute(_LONG_FORECASTS.format(rows=f"SELECT {columns} FROM {stored_as['forecast_quantiles']}"))
        connection.commit()
    path.chmod(0o444)


def _stream(table: pd.DataFrame) -> pyarrow.RecordBatchReader:
    """It lets go of its rows once they are read. A registered table would be kept until the transaction ends."""
    rows = pyarrow.Table.from_pandas(table, preserve_index=False, nthreads=1)
    return pyarrow.RecordBatchReader.from_batches(rows.schema, iter(rows.to_batches()))


def _create(db: Database, name: str, table: pd.DataFrame) -> str:
    """From the view `published`. Return the name of the table that has the rows.

    ENUMs are smaller and quicker to write than text, but BI tools do not know them, so a view shows them as text.
    """
    enums = {}
    for key in map(str, table.select_dtypes("category")):
        if len(texts := table[key].cat.categories):
            enums[key] = f"coded.{name}_{key}"
            with db.view("texts", pd.DataFrame({"text": texts})):
                db.execute(f"CREATE TYPE {enums[key]} AS ENUM (SELECT text FROM texts)")
    plain = dict.fromkeys(table.select_dtypes("datetime"), "DATE")
    plain |= dict.fromkeys(table.select_dtypes("category"), "VARCHAR")
    stored = f"coded.{name}_rows" if enums else name
    db.execute(f"CREATE TABLE {stored} AS SELECT {_cast(table, plain | enums)} FROM published")
    if enums:
        db.execute(f"CREATE VIEW {name} AS SELECT {_cast(table, dict.fromkeys(enums, 'VARCHAR'))} FROM {stored}")
    return stored


def _cast(columns: Iterable[Hashable], types: Mapping[Any, str]) -> str:
    return ", ".join(f'"{key}"::{types[key]} AS "{key}"' if key in types else f'"{key}"' for key in columns)
