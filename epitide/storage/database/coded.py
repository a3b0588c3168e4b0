"""Reading a long result without ever holding its text row by row."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from epitide import tables


def coded_table(pieces: Iterable[pyarrow.RecordBatch], schema: tables.Schema, order: Sequence[str]) -> pd.DataFrame:
    """`tables.coded`, and sorted by `order`. Sorting in DuckDB would take four times the memory of the result."""
    chunks: dict[str, list[pyarrow.Array]] = {name: [] for name in schema}
    for piece in pieces:
        for name, kind in schema.items():
            chunks[name].append(piece[name].dictionary_encode() if kind == "str" else piece[name])
    if not any(chunks.values()):
        return tables.coded(tables.empty(schema))
    keys = {name: _column(chunks.pop(name), schema[name]) for name in order}
    rows = np.lexsort([key.codes if isinstance(key, pd.Categorical) else key for key in reversed(keys.values())])
    columns = {
        name: (keys.pop(name) if name in keys else _column(chunks.pop(name), kind))[rows]
        for name, kind in schema.items()
    }
    return pd.DataFrame(columns, copy=False)


def _column(chunks: list[pyarrow.Array], kind: str) -> Any:
    column = pyarrow.chunked_array(chunks)
    if kind != "str":
        return column.to_numpy().astype(kind, copy=False)
    texts = column.to_pandas().array
    return texts.reorder_categories(texts.categories.sort_values())
