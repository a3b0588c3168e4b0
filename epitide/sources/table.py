"""From a file's bytes to a table of text cells. A format is one subclass of `Table`."""

import csv
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from epitide.errors import BadDeliveryError, suggest

_COLUMNS_LISTED = 20


class Table(ABC):
    """A file whose column names are known, and whose cells are read only when asked for."""

    first_row: ClassVar[int]
    """The number that a person looking at the file would give its first row of data."""
    advice: ClassVar[str]

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._refusing_damage():
            self._header = self._read_header()
        self.columns = [name.strip() for name in self._header]
        if not any(self.columns):
            raise BadDeliveryError("The file is empty, or its first line is. The first line must name the columns.")

    def require(self, columns: Sequence[str]) -> None:
        counts = Counter(self.columns)
        if missing := [column for column in columns if column not in counts]:
            spare = [column for column in self.columns if column not in columns]
            hints = {column: suggest(column, spare) for column in missing}
            faults = [
                f"The file has no column '{column}'." + (f" {hint}" if hint.endswith("?") else "")
                for column, hint in hints.items()
            ]
            raise BadDeliveryError(f"{' '.join(faults)} Its columns are: {self.listing()}.")
        if repeated := [column for column in columns if counts[column] > 1]:
            raise BadDeliveryError(f"The file has more than one column named '{repeated[0]}'. Rename or remove one.")

    def listing(self) -> str:
        more = len(self.columns) - _COLUMNS_LISTED
        return ", ".join(name[:60] for name in self.columns[:_COLUMNS_LISTED]) + f" and {more} more" * (more > 0)

    def cells(self, columns: Sequence[str]) -> pd.DataFrame:
        """Return these columns as trimmed text, indexed by row number. A blank cell is the empty string."""
        self.require(columns)
        written = dict(zip(self.columns, self._header, strict=True))
        with self._refusing_damage():
            raw = self._read_columns([written[column] for column in columns])
            texts = {
                column: pc.utf8_trim_whitespace(raw[written[column]].cast(pa.large_string())).fill_null("")
                for column in columns
            }
        index = pd.RangeIndex(self.first_row, self.first_row + raw.num_rows)
        return pd.DataFrame({column: pd.array(text, dtype="str") for column, text in texts.items()}, index=index)

    @abstractmethod
    def _read_header(self) -> list[str]: ...

    @abstractmethod
    def _read_columns(self, names: list[str]) -> pa.Table: ...

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, csv.Error, UnicodeError, OSError) as error:
            raise BadDeliveryError(f"The file cannot be read ({str(error)[:200]}). {self.advice}") from None


class CsvTable(Table):
    first_row = 2
    advice = "Check that it is complete, and saved as comma-separated UTF-8 text."

    def _read_header(self) -> list[str]:
        with self.path.open(encoding="utf-8-sig", newline="") as file:
            return next(csv.reader(file), [])

    def _read_columns(self, names: list[str]) -> pa.Table:
        return pyarrow.csv.read_csv(
            self.path,
            # Empty lines are kept so that row numbers match the file's.
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
            convert_options=pyarrow.csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.large_string())
            ),
        )


class ParquetTable(Table):
    first_row = 1
    advice = "Check that it is a complete Parquet file with plain columns."

    def _read_header(self) -> list[str]:
        return list(pyarrow.parquet.read_schema(self.path).names)

    def _read_columns(self, names: list[str]) -> pa.Table:
        with pyarrow.parquet.ParquetFile(self.path) as file:
            return file.read(columns=names)


def open_table(path: Path) -> Table:
    """Choose the format by the file's content, since an address often has no telling suffix."""
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    return ParquetTable(path) if is_parquet else CsvTable(path)
