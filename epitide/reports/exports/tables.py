"""Tables as CSV and Parquet files. A long one is converted and written in pieces."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import IO

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from epitide.strata import split_keys
from epitide.tables import FORECAST_KEY, coded
from epitide.vocabulary import MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS, QUANTILE_COLUMNS, QUANTILE_LEVELS

_FORMULA = r"^(?:\s*[=+\-@]|[\t\r])"
_ROWS_AT_ONCE = 250_000


def long_forecasts(forecasts: pd.DataFrame, levels: Sequence[float] = QUANTILE_LEVELS) -> pd.DataFrame:
    """One row a quantile, from one row a target."""
    columns = [QUANTILE_COLUMNS[QUANTILE_LEVELS.index(level)] for level in levels]
    keys = _target_keys(forecasts).iloc[np.repeat(np.arange(len(forecasts)), len(levels))]
    keys.insert(len(FORECAST_KEY), "quantile", np.tile(levels, len(forecasts)))
    keys.insert(len(FORECAST_KEY) + 1, "value", forecasts[columns].to_numpy().ravel())
    return keys


def _target_keys(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The columns of the long form that a target's quantiles share."""
    split = split_keys(coded(forecasts)).assign(projection=is_projection(forecasts))
    return split[[*FORECAST_KEY, "projection", "stratum"]]


def is_projection(forecasts: pd.DataFrame) -> "pd.Series[bool]":
    days_ahead: pd.Series[int] = (forecasts["target_date"] - forecasts["origin_date"]).dt.days
    return days_ahead >= np.where(forecasts["period"] == "month", MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS)


def write_parquet(table: pd.DataFrame, file: IO[bytes]) -> None:
    _write_row_groups([_to_arrow(table)], file)


def write_long_forecasts(forecasts: pd.DataFrame, file: IO[bytes]) -> None:
    """As Parquet, with the rows of `long_forecasts`, which would take ten times the memory of `forecasts`."""
    targets = _ROWS_AT_ONCE // len(QUANTILE_LEVELS)
    starts = range(0, max(len(forecasts), 1), targets)  # An empty table keeps its columns.
    keys = _to_arrow(_target_keys(forecasts))
    quantiles = forecasts[QUANTILE_COLUMNS]
    _write_row_groups((_long_piece(keys[at : at + targets], quantiles[at : at + targets]) for at in starts), file)


def _long_piece(keys: pyarrow.Table, quantiles: pd.DataFrame) -> pyarrow.Table:
    levels = pyarrow.array(np.tile(QUANTILE_LEVELS, len(keys)))
    values = pyarrow.array(quantiles.to_numpy().ravel(), from_pandas=True)
    piece = keys.take(np.repeat(np.arange(len(keys), dtype=np.int32), len(QUANTILE_LEVELS)))
    return piece.add_column(len(FORECAST_KEY), "quantile", levels).add_column(len(FORECAST_KEY) + 1, "value", values)


def _write_row_groups(pieces: Iterable[pyarrow.Table], file: IO[bytes]) -> None:
    """Without Arrow's own schema, so that readers get plain text where a piece has codes."""
    first = next(rest := iter(pieces))
    options = {
        "compression": "zstd",
        "store_schema": False,
        "use_dictionary": [column.name for column in first.schema if not pyarrow.types.is_floating(column.type)],
        # Rows are in the order of these, so only their ranges let a reader skip any.
        "write_statistics": [name for name in first.column_names if name in ("model", "signal", "origin_date")],
    }
    with pyarrow.parquet.ParquetWriter(file, first.schema, **options) as writer:
        for piece in chain([first], rest):
            writer.write_table(piece)


def write_csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    """UTF-8, with text that a spreadsheet would run as a formula put behind an apostrophe."""
    arrow = _to_arrow(table)
    needs_quotes, formulas = False, []
    for position, column in enumerate(arrow.columns):
        if _is_text(column.type):
            distinct = column.unique().cast(pyarrow.large_string())
            needs_quotes |= _any_match(distinct, '[",\r\n]')
            formulas += [position] if _any_match(distinct, _FORMULA) else []
    file.write((",".join(arrow.column_names) + "\n").encode())
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    plain = pyarrow.schema([(one.name, pyarrow.large_string()) if _is_text(one.type) else one for one in arrow.schema])
    for start in range(0, len(arrow), _ROWS_AT_ONCE):
        # Arrow's CSV writer puts out stray memory for an empty first chunk, which joining to an empty table leaves.
        piece = arrow.slice(start, _ROWS_AT_ONCE).cast(plain).combine_chunks()
        for position in formulas:
            defused = pyarrow.compute.replace_substring_regex(piece.column(position), _FORMULA, r"'\0")
            piece = piece.set_column(position, piece.column_names[position], defused)
        pyarrow.csv.write_csv(piece, file, options)


def _any_match(texts: pyarrow.Array, pattern: str) -> bool:
    return bool(pyarrow.compute.any(pyarrow.compute.match_substring_regex(texts, pattern)).as_py())


def _is_text(kind: pyarrow.DataType) -> bool:
    return bool(pyarrow.types.is_large_string(kind) or pyarrow.types.is_dictionary(kind))


def _to_arrow(table: pd.DataFrame) -> pyarrow.Table:
    """With plain dates, and one type of text and of codes, whatever pandas held them as."""
    columns = [pyarrow.array(column, from_pandas=True) for _, column in table.items()]
    return pyarrow.table([one.cast(_plain_type(one.type)) for one in columns], names=list(map(str, table.columns)))


def _plain_type(kind: pyarrow.DataType) -> pyarrow.DataType:
    if pyarrow.types.is_timestamp(kind):
        return pyarrow.date32()
    if pyarrow.types.is_dictionary(kind):
        return pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    return pyarrow.large_string() if pyarrow.types.is_string(kind) else kind
