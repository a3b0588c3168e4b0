"""What every format offers: a row of column names, found by the names that a source wants, and cells as text."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epitide.errors import BadDeliveryError, suggest
from epitide.sources.formats.limits import CELL_CHARACTERS, TOO_LONG

ROWS_SEARCHED: Final = 60
_INVISIBLE: Final = re.compile("[\x00\u200b\u200e\u200f\ufeff]")
_NOTE: Final = re.compile(r"[*†‡#¹²³`]|[\[(]\w[\])] |[^\W\d_][^,;\t|]*:\s|(?:.*?\b[^\W\d_]{2,}[.,]? ){3}[^\W\d_]{2}")
_TOTAL: Final = re.compile(r"(grand |sub-?)?total[ei]?s?\b.*|(ins)?gesamt|summe|jumlah|all regions", re.IGNORECASE)

_COLUMNS_LISTED: Final = 20
_TEXT: Final = pd.api.types.pandas_dtype("str")


def tidy(text: str) -> str:
    """Return text with single spaces, and with one spelling of each accent."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def fold(text: str) -> str:
    """Return what is left of a name when letter case, spaces and underscores do not count."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().replace("_", "").split())


def is_note(text: str) -> bool:
    """Whether a cell that stands alone on its row reads like a footnote: a mark, a label or a sentence."""
    return _NOTE.match(text[:200]) is not None


def is_total(text: str) -> bool:
    return _TOTAL.fullmatch(text) is not None


def database_engine(head: bytes) -> str | None:
    """From a file's first bytes, if it is a database."""
    if head.startswith(b"SQLite format 3"):
        return "sqlite"
    return "duckdb" if head[8:12] == b"DUCK" else None


class Headings:
    """A row of column names."""

    def __init__(self, columns: Sequence[str], other_names: Mapping[str, Sequence[str]]) -> None:
        self._other_names = other_names
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        for position, column in enumerate(columns):
            self._exact[column].append(position)
            self._folded[fold(column)].append(position)

    def find(self, name: str) -> list[int]:
        """Return the positions of the columns that fit a name best. A final `*` stands for any ending."""
        for spelling in (name, *self._other_names.get(name, ())):
            folded = fold(spelling)
            found = self._exact.get(spelling) or self._folded.get(folded)
            if not found and folded.endswith("*"):
                found = [at for column, ats in self._folded.items() if column.startswith(folded[:-1]) for at in ats]
            if found:
                return found
        return []


@dataclass(frozen=True, slots=True)
class Wanted:
    """The columns that a source names. They show which row, separator, sheet or table is the right one."""

    names: Sequence[str] = ()
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def count_in(self, row: Sequence[str]) -> int:
        spellings = [*self.names, *(name for names in self.other_names.values() for name in names)]
        # Most cells of a wide file are numbers, which no name that starts with a letter can fit.
        if all(fold(name)[:1].isalpha() for name in spellings):
            row = [cell for cell in row if not cell.isdigit()]
        headings = Headings([tidy(cell) for cell in row], self.other_names)
        return sum(bool(headings.find(name)) for name in self.names)

    def header_among(self, rows: Sequence[Sequence[str]]) -> int:
        """Return the position of the row with most of the names or, failing that, of the first well-filled row."""
        scores = [(self.count_in(row), sum(bool(cell.strip()) for cell in row)) for row in rows[:ROWS_SEARCHED]]
        best = max(scores, default=(0, 0))
        if best[0]:
            return scores.index(best)
        return next((position for position, (_, filled) in enumerate(scores) if filled > 0.7 * best[1]), 0)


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

    @abstractmethod
    def count_rows(self) -> int:
        """Quickly, so notes and empty lines may count too."""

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
            _check_lengths(texts, column, rows)
            if column in labels:
                cells[column] = _categorical(texts)
            else:
                cells[column] = pd.array(pc.utf8_trim_whitespace(texts), dtype=_TEXT)
        return pd.DataFrame(cells, index=rows, copy=False)


class GridTable(Table):
    """Rows of text that are already in memory, with the header somewhere near the top."""

    def __init__(self, rows: Sequence[Sequence[str]], wanted: Wanted) -> None:
        header = wanted.header_among(rows)
        super().__init__(rows[header], wanted)
        self.text = text_of(rows[:header])
        self._rows = rows[header + 1 :]
        self._first_row = header + 2

    def count_rows(self) -> int:
        return len(self._rows)

    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        texts = [[row[at] if at < len(row) else "" for row in self._rows] for at in self.positions(columns)]
        return [text_array(column) for column in texts], pd.RangeIndex(len(self._rows)) + self._first_row


def text_array(texts: Sequence[str]) -> pa.ChunkedArray:
    return pa.chunked_array([texts], pa.string())


def as_one_column(cells: pd.DataFrame) -> pd.Series:
    """Columns of values, one below another. Pandas is slow to join hundreds of them."""
    columns = pa.Table.from_pydict({str(name): column.array for name, column in cells.items()}).columns
    texts = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.large_string())
    return pd.Series(texts.combine_chunks(), np.tile(cells.index, cells.shape[1]), dtype=_TEXT)


def filled_cells(cells: pd.DataFrame) -> pd.Series:
    """How many of each row's cells are not blank."""
    is_label = cells.dtypes == "category"
    filled = sum(np.asarray(column.array != "", dtype="int32") for _, column in cells.loc[:, is_label].items())
    values = np.asarray(as_one_column(cells.loc[:, ~is_label]).array != "")
    return pd.Series(filled + values.reshape((~is_label).sum(), len(cells)).sum(axis=0), cells.index)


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


def _check_lengths(texts: pa.ChunkedArray, column: str, rows: pd.Index) -> None:
    if (pc.max(pc.binary_length(texts)).as_py() or 0) <= CELL_CHARACTERS:  # Bytes are much quicker to count.
        return
    if (position := pc.index(pc.greater(pc.utf8_length(texts), CELL_CHARACTERS), True).as_py()) >= 0:
        raise BadDeliveryError(f"Row {rows[position]} has a cell in '{column}' {TOO_LONG}. Shorten it.")


def _categorical(texts: pa.ChunkedArray) -> pd.Categorical:
    distinct = pc.unique(texts)
    categories = pd.Categorical(pd.array([tidy(text) for text in distinct.to_pylist()], dtype="str"))
    return categories.take(np.asarray(pc.index_in(texts, distinct), dtype=np.int32))
