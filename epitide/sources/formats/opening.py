"""Choosing a file's format by its content, since an address often has no telling suffix."""

import csv
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Final

import pandas as pd
import pyarrow as pa

from epitide.config.sources import FileSettings
from epitide.errors import BadDeliveryError
from epitide.sources.faults import Faults
from epitide.sources.formats.delimited import DelimitedTable
from epitide.sources.formats.limits import check_rows, deep_nesting_in
from epitide.sources.formats.structured import ParquetTable, open_json, open_page, open_sheet
from epitide.sources.formats.table import Table, Wanted, database_engine
from epitide.sources.formats.unpacking import Unpacker, as_utf8

_WORKBOOK: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON: Final = re.compile(rb'(\s|//[^\r\n]*[\r\n]|```\w*[\r\n])*(\{\s*["}]|\[\s*[\[{\]])')
_HTML: Final = re.compile(rb"\s*<(!|\?xml|html|head|body|meta|title|table|div|h1|p\b)", re.IGNORECASE)


@contextmanager
def open_table(path: Path, settings: FileSettings, columns: Sequence[str], faults: Faults) -> Iterator[Table]:
    """Find the table that has these columns. The files in a zip are read as one, in the order of their names."""
    if database_engine(_head(path)):
        raise BadDeliveryError("The file is a database. Say what to read from it with `query` (--query).")
    wanted = Wanted(columns, settings.other_names)
    with tempfile.TemporaryDirectory(prefix="epitide-") as folder:
        scratch, files = Path(folder), []
        try:
            files = [
                (name, file if _is_binary(file) else as_utf8(file, settings.encoding, scratch, faults))
                for name, file in Unpacker(settings, scratch).unpack(path)
            ]
            table = _open_all(files, settings, wanted, scratch, faults)
            check_rows(table.count_rows(), settings.limits)
            yield table
        except RecursionError:
            for name, file in files:
                if _JSON.match(_head(file)) and (fault := deep_nesting_in(file.read_text(encoding="utf-8"))):
                    with _naming(name if len(files) > 1 else ""):
                        raise BadDeliveryError(f"The JSON {fault}") from None
            raise
        except (pa.ArrowException, csv.Error, UnicodeError) as error:
            raise BadDeliveryError(
                f"The file cannot be read ({str(error)[:200]}). Check that it is complete."
            ) from None


def _open_all(
    files: Sequence[tuple[str, Path]], settings: FileSettings, wanted: Wanted, scratch: Path, faults: Faults
) -> Table:
    if all(_JSON.match(_head(file)) for _, file in files):
        return open_json([file for _, file in files], wanted, settings, faults)
    parts = []
    for name, file in files:
        with _naming(name if len(files) > 1 else ""):
            parts.append((name, _open_one(file, settings, wanted, scratch, faults)))
    return parts[0][1] if len(parts) == 1 else _StackedTable(parts, wanted)


def _open_one(path: Path, settings: FileSettings, wanted: Wanted, scratch: Path, faults: Faults) -> Table:
    head = _head(path)
    if not head.strip():
        raise BadDeliveryError("The file is empty. Check the export that made it, or try again later.")
    if _is_binary(path):
        return open_sheet(path, wanted, settings.sheet) if head.startswith(_WORKBOOK) else ParquetTable(path, wanted)
    if _JSON.match(head):
        return open_json([path], wanted, settings, faults)
    if _HTML.match(head):
        return open_page(path, wanted, settings.table)
    return DelimitedTable(path, wanted, settings.separator, scratch, faults)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_binary(path: Path) -> bool:
    return _head(path).startswith((b"PAR1", *_WORKBOOK))


@contextmanager
def _naming(member: str) -> Iterator[None]:
    try:
        yield
    except BadDeliveryError as error:
        if not member:
            raise
        raise BadDeliveryError(f"'{member}' in the zip: {error} `member` picks the files to read.") from None


class _StackedTable(Table):
    """Row numbers run on from one part to the next."""

    def __init__(self, parts: Sequence[tuple[str, Table]], wanted: Wanted) -> None:
        super().__init__(max((part.columns for _, part in parts), key=wanted.count_in), wanted)
        self.separator = parts[0][1].separator
        self._parts = parts

    def count_rows(self) -> int:
        return sum(part.count_rows() for _, part in self._parts)

    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        chunks: list[list[pa.Array]] = [[] for _ in columns]
        numbers, offset = [], 0
        for name, part in self._parts:
            with _naming(name):
                arrays, rows = part.read(columns)
            for column, array in zip(chunks, arrays, strict=True):
                column.extend(array.chunks)
            numbers.append(rows + offset)
            offset += rows[-1] if len(rows) else 0
        return [pa.chunked_array(column, pa.string()) for column in chunks], numbers[0].append(numbers[1:])
