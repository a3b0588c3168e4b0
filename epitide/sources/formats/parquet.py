"""Parquet files."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from epitide.errors import BadDeliveryError
from epitide.sources.formats.headings import Wanted
from epitide.sources.formats.table import Table


class ParquetTable(Table):
    def __init__(self, path: Path, wanted: Wanted) -> None:
        try:
            self._names = list(pyarrow.parquet.read_schema(path).names)
        except (pa.ArrowException, OSError):
            raise BadDeliveryError(
                "The file is cut short or damaged. Check that it is a complete Parquet file."
            ) from None
        super().__init__(self._names, wanted)
        self._path = path

    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        names = [self._names[position] for position in self.positions(columns)]
        with pyarrow.parquet.ParquetFile(self._path) as file:
            table = file.read(columns=list(dict.fromkeys(names)))
        return [_as_text(table[name]) for name in names], pd.RangeIndex(1, table.num_rows + 1)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    texts = column.cast(pa.string())
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        # Exactly three decimals could pass for a group of thousands.
        return pc.replace_substring_regex(texts, r"(\.\d{3})$", r"\10")
    return texts
