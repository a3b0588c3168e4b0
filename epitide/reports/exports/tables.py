"""Tables as CSV and Parquet files."""

from typing import IO

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from epitide.strata import split_keys
from epitide.tables import FORECAST_KEY
from epitide.vocabulary import MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS, QUANTILE_COLUMNS, QUANTILE_LEVELS

_FORMULA = r"^(?:\s*[=+\-@]|[\t\r])"


def long_forecasts(forecasts: pd.DataFrame) -> pd.DataFrame:
    """One row a quantile, from one row a target."""
    targets = np.repeat(np.arange(len(forecasts)), len(QUANTILE_LEVELS))
    split = split_keys(forecasts).astype(dict.fromkeys(["model", "region", "stratum", "signal", "period"], "category"))
    return (
        split[FORECAST_KEY]
        .iloc[targets]
        .assign(
            quantile=np.tile(QUANTILE_LEVELS, len(forecasts)),
            value=forecasts[QUANTILE_COLUMNS].to_numpy().ravel(),
            projection=is_projection(forecasts).to_numpy()[targets],
            stratum=split["stratum"].array[targets],
        )
    )


def is_projection(forecasts: pd.DataFrame) -> "pd.Series[bool]":
    days_ahead: pd.Series[int] = (forecasts["target_date"] - forecasts["origin_date"]).dt.days
    return days_ahead >= np.where(forecasts["period"] == "month", MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS)


def write_parquet(table: pd.DataFrame, file: IO[bytes]) -> None:
    pyarrow.parquet.write_table(_to_arrow(table), file, compression="zstd")


def write_csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    """UTF-8, with text that a spreadsheet would run as a formula put behind an apostrophe."""
    # Arrow's CSV writer puts out stray memory for an empty first chunk, which joining to an empty table leaves.
    arrow = _to_arrow(table).combine_chunks()
    needs_quotes = False
    for position, column in enumerate(arrow.columns):
        if pyarrow.types.is_large_string(column.type):
            distinct = pd.Series(column.unique().to_pylist(), dtype="str")
            needs_quotes |= bool(distinct.str.contains('[",\r\n]').any())
            if distinct.str.contains(_FORMULA).any():
                defused = pyarrow.compute.replace_substring_regex(column, _FORMULA, r"'\0")
                arrow = arrow.set_column(position, arrow.column_names[position], defused)
    file.write((",".join(arrow.column_names) + "\n").encode())
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    pyarrow.csv.write_csv(arrow, file, options)


def _to_arrow(table: pd.DataFrame) -> pyarrow.Table:
    """With plain dates and plain text, whatever pandas held them as."""
    arrow = pyarrow.Table.from_pandas(table, preserve_index=False).replace_schema_metadata()
    return arrow.cast(pyarrow.schema([(field.name, _plain_type(field.type)) for field in arrow.schema]))


def _plain_type(kind: pyarrow.DataType) -> pyarrow.DataType:
    if pyarrow.types.is_timestamp(kind):
        return pyarrow.date32()
    if pyarrow.types.is_dictionary(kind) or pyarrow.types.is_string(kind):
        return pyarrow.large_string()
    return kind
