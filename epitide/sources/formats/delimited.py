"""CSV, TSV and their kin."""

import csv
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from epitide.errors import BadDeliveryError
from epitide.problems import ProblemKind
from epitide.sources.faults import Faults
from epitide.sources.formats.limits import long_cell_in
from epitide.sources.formats.table import ROWS_SEARCHED, Table, Wanted, is_note, is_total, text_of

_SEPARATORS: Final = ",;\t|"
_TAIL_BYTES: Final = 4096


class DelimitedTable(Table):
    def __init__(self, path: Path, wanted: Wanted, separator: str | None, scratch: Path, faults: Faults) -> None:
        with path.open(encoding="utf-8", newline="") as file:
            lines = list(islice(file, ROWS_SEARCHED))
        with _naming_a_long_cell(path, separator or max(_SEPARATORS, key="".join(lines[:1]).count)):
            self.separator = separator or max(_SEPARATORS, key=lambda mark: _fit(_split(lines, mark), wanted))
            rows = _split(lines, self.separator)
        header = wanted.header_among(rows)
        super().__init__(rows[header], wanted)
        self.text = text_of(rows[:header])
        self._header_row = header + 1
        self._width = _usual_width(rows[header:])
        self._faults = faults
        self._ends_mid_line = _check_ending(path, self.separator)
        spaced = any(f'{self.separator} "' in line for line in lines)
        with _naming_a_long_cell(path, self.separator):
            self._path = _without_spaces_before_quotes(path, self.separator, scratch) if spaced else path

    def count_rows(self) -> int:
        with self._path.open("rb") as file:
            line_ends = sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in iter(lambda: file.read(1 << 20), b""))
        return line_ends + self._ends_mid_line - self._header_row

    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        with _naming_a_long_cell(self._path, self.separator):
            return self._read(columns)

    def _read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        names = [str(position) for position in self.positions(columns)]
        ragged: dict[int, str] = {}

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            ragged[row.number] = row.text[:1000]
            return "skip"

        table = pyarrow.csv.read_csv(
            self._path,
            # Rows have numbers only when one thread reads them, and those match the file's only with its empty lines.
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(self._width))), use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=self.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=list(dict.fromkeys(names)),
                include_missing_columns=True,
                column_types=dict.fromkeys(names, pa.string()),
            ),
        )
        last = table.num_rows + len(ragged)
        rows: pd.Index = pd.RangeIndex(1, last + 1)
        if ragged:
            rows = rows.delete(np.array(list(ragged)) - 1)
        above = int((rows <= self._header_row).sum())
        self._report_ragged(ragged, last, len(rows) - above)
        return [table[name][above:] for name in names], rows[above:]

    def _report_ragged(self, ragged: dict[int, str], last: int, whole_rows: int) -> None:
        broken = {
            number: text
            for number, text in ragged.items()
            if number > self._header_row and not _is_remark(text, self.separator)
        }
        if self._ends_mid_line and last in broken and len(_split([broken[last]], self.separator)[0]) < self._width:
            raise BadDeliveryError(f"The file is cut short in the middle of row {last}. Check that it is complete.")
        if len(broken) > whole_rows:
            raise BadDeliveryError(
                f"Most rows do not have the header's {self._width} cells; row {min(broken)} is one. "
                "Put quotes round cells that hold the separator, or set `separator`."
            )
        self._faults.report(
            ProblemKind.RAGGED_ROW,
            pd.DataFrame({"text": broken}),
            lambda row: f"Row {row.Index} was left out: it does not have {self._width} cells ('{row.text[:60]}').",
        )


@contextmanager
def _naming_a_long_cell(path: Path, separator: str) -> Iterator[None]:
    try:
        yield
    except (csv.Error, pa.ArrowInvalid):
        with path.open(encoding="utf-8", newline="") as file:
            if fault := long_cell_in(file, separator):
                raise BadDeliveryError(fault) from None
        raise


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _fit(rows: list[list[str]], wanted: Wanted) -> tuple[int, int, int]:
    """Rank a separator by the names that it finds, then by how many rows it makes as wide as the header."""
    header = rows[wanted.header_among(rows)]
    alike = sum(len(row) == len(header) for row in rows) if len(header) > 1 else 0
    return wanted.count_in(header), alike, len(header)


def _usual_width(rows: list[list[str]]) -> int:
    """The header's width, unless it or the rows alone end with a spare separator."""
    header, *body = rows
    widths = [len(row) for row in body if len(row) > 1]
    usual = max(widths, key=widths.count, default=len(header))
    spare = [cell for row in rows for cell in row[min(usual, len(header)) :]]
    return len(header) if any(cell.strip() for cell in spare) else usual


def _is_remark(text: str, separator: str) -> bool:
    """A sentence may hold commas, but a row that ends in a number or starts with a digit is data."""
    cells = [cell.strip() for row in _split([text], separator) for cell in row if cell.strip()]
    if not cells:
        return True
    labelled = ": " in cells[0] or not cells[0][0].isalnum()
    return is_total(cells[0]) or (is_note(cells[0]) and (labelled or not any(cell[0].isdigit() for cell in cells)))


def _check_ending(path: Path, separator: str) -> bool:
    """Return whether the last line has no line end. Refuse a file that ends inside quotes."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        last_line = re.split(r"[\r\n]", file.read().decode(errors="ignore"))[-1]
    if last_line.count('"') % 2 and re.search(f'{re.escape(separator)}"[^"]*$', last_line):
        raise BadDeliveryError("The file is cut short in the middle of its last row. Check that it is complete.")
    return bool(last_line)


def _without_spaces_before_quotes(path: Path, separator: str, scratch: Path) -> Path:
    """Arrow takes a quote after a space for an ordinary character."""
    with (
        path.open(encoding="utf-8", newline="") as file,
        tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", dir=scratch, delete=False) as copy,
    ):
        csv.writer(copy, delimiter=separator).writerows(csv.reader(file, delimiter=separator, skipinitialspace=True))
    return Path(copy.name)
