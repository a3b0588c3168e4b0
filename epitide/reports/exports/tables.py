"""Tables as CSV and Parquet files. A long one is converted and written in pieces."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from epitide.strata import split_keys
from epitide.tables import FORECAST_KEY, coded
from epitide.vocabulary import MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS, QUANTILE_COLUMNS, QUANTILE_LEVELS

_FORMULA = r"^(?:\s*[=+\-@]|[\t\r])"
_ROWS_AT_ONCE = 250_000
_LINES_AT_ONCE = 50_000
# Fractions with so few distinct values that Parquet's dictionary shortens them.
_ROUNDED = ("value", "observed", "expected", "limit")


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
    """A column of objects has no type until all its values are seen, so such a table is one piece."""
    at_once = max(len(table), 1) if any(kind == "object" for kind in table.dtypes) else _ROWS_AT_ONCE
    _write_row_groups((_to_arrow(table[rows]) for rows in _slices(len(table), at_once)), file)


def write_long_forecasts(forecasts: pd.DataFrame, file: IO[bytes]) -> None:
    """As Parquet, with the rows of `long_forecasts`, which would take ten times the memory of `forecasts`."""
    keys, quantiles = _to_arrow(_target_keys(forecasts)), [forecasts[name].to_numpy() for name in QUANTILE_COLUMNS]
    pieces = _slices(len(forecasts), _ROWS_AT_ONCE // len(QUANTILE_LEVELS))
    _write_row_groups((_long_piece(keys[rows], [level[rows] for level in quantiles]) for rows in pieces), file)


def _slices(rows: int, at_once: int) -> list[slice]:
    """An empty table has one, and so keeps its columns."""
    return [slice(start, start + at_once) for start in range(0, max(rows, 1), at_once)]


def _long_piece(keys: pyarrow.Table, quantiles: Sequence[np.ndarray]) -> pyarrow.Table:
    levels = pyarrow.array(np.tile(QUANTILE_LEVELS, len(keys)))
    values = pyarrow.array(np.stack(quantiles, axis=1).ravel(), from_pandas=True)
    columns = [_for_each_level(_with_own_texts(column.combine_chunks())) for column in keys]
    piece = pyarrow.table(columns, names=keys.column_names)
    return piece.add_column(len(FORECAST_KEY), "quantile", levels).add_column(len(FORECAST_KEY) + 1, "value", values)


def _for_each_level(keys: pyarrow.Array) -> pyarrow.Array:
    """Arrow's own `take` is four times as slow. No key is null."""
    if pyarrow.types.is_dictionary(keys.type):
        return pyarrow.DictionaryArray.from_arrays(_for_each_level(keys.indices), keys.dictionary, safe=False)
    if pyarrow.types.is_date(keys.type):
        return _for_each_level(keys.view(pyarrow.int32())).view(keys.type)
    return pyarrow.array(keys.to_numpy(zero_copy_only=False).repeat(len(QUANTILE_LEVELS)))


def _write_row_groups(pieces: Iterable[pyarrow.Table], file: IO[bytes]) -> None:
    """Without Arrow's own schema, so that readers get plain text where a piece has codes."""
    first = next(rest := iter(pieces))
    options = {
        "compression": "zstd",
        "store_schema": False,
        "use_dictionary": [column.name for column in first.schema if _repeats(column)],
        # Rows are in the order of these, so only their ranges let a reader skip any.
        "write_statistics": [name for name in first.column_names if name in ("model", "signal", "origin_date")],
    }
    with pyarrow.parquet.ParquetWriter(file, first.schema, **options) as writer:
        for piece in chain([first], rest):
            writer.write_table(piece)


def _repeats(column: pyarrow.Field) -> bool:
    return column.name in _ROUNDED or not pyarrow.types.is_floating(column.type)


def write_csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    """UTF-8, with text that a spreadsheet would run as a formula put behind an apostrophe.

    Arrow's own writer would quote all the text if one cell needs it, and format a date again in every row.
    """
    file.write((",".join(map(str, table.columns)) + "\n").encode())
    _write_lines(table, file)


def write_long_csv(forecasts: pd.DataFrame, levels: Sequence[float], file: IO[bytes]) -> None:
    """`long_forecasts`, a piece at a time."""
    split = split_keys(coded(forecasts))
    write_csv(long_forecasts(split[:0], levels), file)
    for rows in _slices(len(split), _LINES_AT_ONCE // len(levels)):
        _write_lines(long_forecasts(split[rows], levels), file)


def _write_lines(table: pd.DataFrame, file: IO[bytes]) -> None:
    for start in range(0, len(table), _LINES_AT_ONCE):
        *cells, last = (_cells(column.combine_chunks()) for column in _to_arrow(table[start : start + _LINES_AT_ONCE]))
        lines = _joined([*cells, _joined([last, _text("\n")], "")], ",")
        file.write(lines.buffers()[2][: pyarrow.compute.sum(pyarrow.compute.binary_length(lines)).as_py()])


def _cells(column: pyarrow.Array) -> pyarrow.Array:
    is_text = pyarrow.types.is_large_string(column.type) or pyarrow.types.is_dictionary(column.type)
    if not (is_text or pyarrow.types.is_date(column.type)):
        return column.cast(pyarrow.large_string())
    column = column.dictionary_encode()
    distinct = column.dictionary.cast(pyarrow.large_string())
    return (_escaped(distinct) if is_text else distinct).take(column.indices)


def _escaped(texts: pyarrow.Array) -> pyarrow.Array:
    texts = pyarrow.compute.replace_substring_regex(texts, _FORMULA, r"'\0")
    quoted = _joined([_text('"'), pyarrow.compute.replace_substring(texts, '"', '""'), _text('"')], "")
    return pyarrow.compute.if_else(pyarrow.compute.match_substring_regex(texts, '[",\r\n]'), quoted, texts)


def _joined(parts: Sequence[pyarrow.Array | pyarrow.Scalar], separator: str) -> pyarrow.Array:
    return pyarrow.compute.binary_join_element_wise(*parts, _text(separator), null_handling="replace")


def _text(text: str) -> pyarrow.Scalar:
    return pyarrow.scalar(text, pyarrow.large_string())


def _to_arrow(table: pd.DataFrame) -> pyarrow.Table:
    """With plain dates, and one type of text and of codes, whatever pandas held them as."""
    columns = [_with_own_texts(_array(column)) for _, column in table.items()]
    return pyarrow.table([one.cast(_plain_type(one.type)) for one in columns], names=list(map(str, table.columns)))


def _array(column: "pd.Series[Any]") -> pyarrow.Array:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pyarrow.array(column, from_pandas=True)
    # Arrow would make a Python object of every category, for each piece.
    codes, texts = column.cat.codes.to_numpy(), pyarrow.table({"texts": column.dtype.categories.array})[0]
    return pyarrow.DictionaryArray.from_arrays(pyarrow.array(codes, mask=codes < 0), texts.combine_chunks())


def _with_own_texts(column: pyarrow.Array) -> pyarrow.Array:
    """A coded piece would otherwise be written with the texts of its whole table."""
    if not pyarrow.types.is_dictionary(column.type) or len(column.dictionary) <= 1:
        return column
    used = column.indices.dictionary_encode()
    return pyarrow.DictionaryArray.from_arrays(used.indices, column.dictionary.take(used.dictionary))


def _plain_type(kind: pyarrow.DataType) -> pyarrow.DataType:
    if pyarrow.types.is_timestamp(kind):
        return pyarrow.date32()
    if pyarrow.types.is_dictionary(kind):
        return pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    return pyarrow.large_string() if pyarrow.types.is_string(kind) else kind
