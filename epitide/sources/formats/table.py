"""What every format offers: column names, and cells as text."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Final

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epitide.errors import BadDeliveryError, suggest
from epitide.sources.formats.headings import Headings, Wanted, tidy

_COLUMNS_LISTED: Final = 20


class Table(ABC):
    """A file whose column names are known, and whose cells are read only when asked for."""

    text = ""
    """What the file says outside its table."""
    separator = ""

    def __init__(self, header: Sequence[str], wanted: Wanted) -> None:
        self.columns = [tidy(name) for name in header]
        self._headings = Headings(self.columns, wanted.other_names)

    @abstractmethod
    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        """Return the columns as text, and the number that a person looking at the file would give each row."""

    def has(self, column: str) -> bool:
        return bool(self._headings.find(column))

    def others(self, columns: Sequence[str]) -> list[str]:
        taken = {position for column in columns for position in self._headings.find(column)}
        return [column for position, column in enumerate(self.columns) if column and position not in taken]

    def positions(self, columns: Sequence[str]) -> list[int]:
        """Refuse a file that lacks one of the columns, or has it twice."""
        if missing := [column for column in columns if not self.has(column)]:
            hints = {column: suggest(column, self.others(columns)) for column in missing[:_COLUMNS_LISTED]}
            faults = [
                f"The file has no column '{column}'." + (f" {hint}" if hint.endswith("?") else "")
                for column, hint in hints.items()
            ]
            raise BadDeliveryError(f"{' '.join(faults)} Its columns are: {self.listing()}.")
        found = [self._headings.find(column) for column in columns]
        for column, positions in zip(columns, found, strict=True):
            if len(positions) > 1:
                raise BadDeliveryError(f"The file has more than one column named '{column}'. Rename or remove one.")
        return [position for (position,) in found]

    def listing(self) -> str:
        more = len(self.columns) - _COLUMNS_LISTED
        return ", ".join(name[:60] for name in self.columns[:_COLUMNS_LISTED]) + f" and {more} more" * (more > 0)

    def cells(self, labels: Sequence[str], values: Sequence[str] = ()) -> pd.DataFrame:
        """Return trimmed text, indexed by row number. A blank cell is the empty string.

        Columns of labels, such as dates and regions, repeat a few texts many times, so they are categorical.
        """
        columns = list(dict.fromkeys([*labels, *values]))
        arrays, rows = self.read(columns)
        cells = {}
        for column in columns:
            texts = arrays.pop(0).fill_null("")
            if column in labels:
                cells[column] = _categorical(texts)
            else:
                cells[column] = pd.array(pc.utf8_trim_whitespace(texts), dtype="str")  # type: ignore[assignment]
        return pd.DataFrame(cells, index=rows, copy=False)


class GridTable(Table):
    """Rows of text that are already in memory, with the header somewhere near the top."""

    def __init__(self, rows: Sequence[Sequence[str]], wanted: Wanted) -> None:
        header = wanted.header_among(rows)
        super().__init__(rows[header], wanted)
        self.text = text_of(rows[:header])
        self._rows = rows[header + 1 :]
        self._first_row = header + 2

    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        texts = [[row[at] if at < len(row) else "" for row in self._rows] for at in self.positions(columns)]
        return [text_array(column) for column in texts], pd.RangeIndex(len(self._rows)) + self._first_row


def text_array(texts: Sequence[str]) -> pa.ChunkedArray:
    return pa.chunked_array([texts], pa.string())


def text_of(rows: Sequence[Sequence[str]]) -> str:
    return tidy(" ".join(" ".join(row) for row in rows))


def cell_text(value: object) -> str:
    """Write a typed value so that it reads back as itself."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    if value.is_integer():
        return str(int(value))
    # Exactly three decimals could pass for a group of thousands.
    return f"{value}0" if str(value)[-4:-3] == "." and "e" not in str(value) else str(value)


def _categorical(texts: pa.ChunkedArray) -> pd.Categorical:
    distinct = pc.unique(texts)
    categories = pd.Categorical(pd.array([tidy(text) for text in distinct.to_pylist()], dtype="str"))
    return categories.take(np.asarray(pc.index_in(texts, distinct), dtype=np.int32))
