"""Files that are not delimited text: grids of cells to choose from, and records that name their own fields.

Grids are in spreadsheets (xlsx, xls and ods) and web pages. Records are in JSON, JSON Lines and Parquet, and a nested
JSON field has a dotted name.
"""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final

import lxml.etree
import lxml.html
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from epitide.config.sources import FileSettings
from epitide.errors import BadDeliveryError, suggest
from epitide.sources.faults import Faults
from epitide.sources.formats.dhis2 import AnalyticsTable, is_analytics
from epitide.sources.formats.table import GridTable, Table, Wanted, cell_text, fold, text_array, tidy

_LONGEST_SPAN: Final = 1000

# What hand-edited files add: comments, code fences and a last comma. Strings are matched so as to be kept.
_EXTRAS: Final = re.compile(r'("(?:[^"\\]|\\.)*")|//[^\n]*|```\w*|,(?=\s*[\]}])')


def open_sheet(path: Path, wanted: Wanted, sheet: str | None) -> GridTable:
    """Without a name, take the only sheet that has the wanted columns."""
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
            if sheet is not None and not names:
                raise BadDeliveryError(f"The workbook has no sheet '{sheet}'. {suggest(sheet, book.sheet_names)}")
            grids = {name: _sheet_rows(book.get_sheet_by_name(name)) for name in names}
    except CalamineError as error:
        raise BadDeliveryError(
            f"The workbook cannot be read ({error}). Check that it is complete and has no password."
        ) from None
    tables = {name: GridTable(rows, wanted) for name, rows in grids.items() if rows}
    if not tables:
        raise BadDeliveryError("The sheet is empty. Check the export that made it, or set `sheet`.")
    fits = {name: wanted.count_in(table.columns) for name, table in tables.items()}
    best = [name for name, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        raise BadDeliveryError(f"The workbook has several sheets. Set `sheet` (--sheet) to one of: {', '.join(best)}.")
    return tables[best[0]]


def _sheet_rows(sheet: CalamineSheet) -> list[list[str]]:
    rows = [[cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged downwards labels each row beside it. A number must not be repeated, or it would count twice.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and not rows[top][left].replace(".", "").isdigit():
                row[left] = rows[top][left]
    return rows


def open_page(path: Path, wanted: Wanted, number: int | None) -> GridTable:
    """Without a number, take the only table that has the wanted columns, or the longest if none are named."""
    content = path.read_bytes()
    if content.lower().rfind(b"<table") > content.lower().rfind(b"</table"):
        raise BadDeliveryError("The web page is cut short in the middle of a table. Check that it is complete.")
    page = lxml.html.document_fromstring(content, lxml.html.HTMLParser(encoding="utf-8", remove_comments=True))
    # A raised footnote number would otherwise become a figure's last digit.
    lxml.etree.strip_elements(page, "script", "style", "sup", with_tail=False)
    for line_break in page.iter("br"):
        line_break.tail = f" {line_break.tail or ''}"
    text = tidy(" ".join(page.itertext()))

    grids = [rows for table in page.iter("table") if (rows := _page_rows(table))]
    if number is not None and grids:
        if number > len(grids):
            raise BadDeliveryError(f"`table` is {number}, but the page has only {len(grids)}.")
        grids = [grids[number - 1]]
    tables = [GridTable(rows, wanted) for rows in sorted(grids, key=len, reverse=True)]
    fits = [wanted.count_in(table.columns) for table in tables]
    if not tables or (wanted.names and not any(fits)):
        raise BadDeliveryError(
            f"The file is an HTML page without the expected table, perhaps an error page. It says: '{text[:120]}'. "
            "Check the address, or try again later."
        )
    if wanted.names and fits.count(len(wanted.names)) > 1:
        raise BadDeliveryError("Several tables on the page have these columns. Set `table` to one, counting from 1.")
    chosen = tables[fits.index(max(fits))]
    chosen.text = text
    return chosen


def _page_rows(table: Any) -> list[list[str]]:
    """A cell that spans rows is repeated on each. One that spans columns fills only the first."""
    rows: list[dict[int, str]] = [{} for _ in table.xpath("tr | */tr")]
    for number, row in enumerate(table.xpath("tr | */tr")):
        column = 0
        for cell in row.xpath("th | td"):
            while column in rows[number]:
                column += 1
            texts = [tidy(cell.text_content())] + [""] * (_span(cell, "colspan") - 1)
            for covered in rows[number : number + _span(cell, "rowspan")]:
                covered.update(enumerate(texts, column))
    return [[row.get(column, "") for column in range(max(row) + 1)] for row in rows if row]


def _span(cell: Any, attribute: str) -> int:
    stated = cell.get(attribute, "").strip()
    return min(max(int(stated), 1), _LONGEST_SPAN) if stated.isdecimal() else 1


def open_json(paths: Sequence[Path], wanted: Wanted, settings: FileSettings, faults: Faults) -> Table:
    pages = [_load(path) for path in paths]
    if settings.records is None and all(map(is_analytics, pages)):
        return AnalyticsTable(pages, wanted, settings.absent, faults)
    return JsonTable(pages, wanted, settings.records)


class JsonTable(Table):
    """The records of one or more pages. A record that leaves a field out has it blank."""

    def __init__(self, pages: Sequence[Any], wanted: Wanted, path: str | None) -> None:
        self._records = [dict(_fields(record)) for page in pages for record in _records(page, path, wanted)]
        if not self._records:
            raise BadDeliveryError("The file's list of records is empty. Check the address and its filters.")
        self._names = list(dict.fromkeys(name for record in self._records for name in record))
        super().__init__(self._names, wanted)

    def count_rows(self) -> int:
        return len(self._records)

    def read(self, columns: Sequence[str]) -> tuple[list[pa.ChunkedArray], pd.Index]:
        names = [self._names[position] for position in self.positions(columns)]
        arrays = [text_array([cell_text(record.get(name)) for record in self._records]) for name in names]
        return arrays, pd.RangeIndex(1, len(self._records) + 1)


def _load(page: Path) -> Any:
    text = page.read_text(encoding="utf-8")
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        text = _EXTRAS.sub(lambda match: match[1] or "", text)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return json.loads("[" + ",\n".join(filter(str.strip, text.split("\n"))) + "]")
    except json.JSONDecodeError as error:
        raise BadDeliveryError(
            f"The JSON is cut short or damaged at line {error.lineno}, column {error.colno} ({error.msg}). "
            "Check that it is complete."
        ) from None


def _records(document: Any, path: str | None, wanted: Wanted) -> list[dict[str, Any]]:
    """A bare list is the records whatever the path, as when an API's pages were saved without their envelope."""
    lists = dict(_lists(document))
    if path in lists:
        return lists[path]
    if "" in lists:
        return lists[""]
    if not lists:
        raise BadDeliveryError(
            f"The JSON holds no list of records, and may be an error message: {json.dumps(document)[:120]}. "
            "Check the address, or try again later."
        )
    if path is None:
        fits = {name: wanted.count_in(list(dict(_fields(rows[0])))) if rows else -1 for name, rows in lists.items()}
        best = [name for name, fit in fits.items() if fit == max(fits.values())]
        if len(best) == 1:
            return lists[best[0]]
    fault = "has several lists of records" if path is None else f"has no records at '{path}'"
    raise BadDeliveryError(f"The JSON {fault}. Set `records` (--records) to one of: {', '.join(list(lists)[:20])}.")


def _lists(node: Any, path: str = "") -> Iterator[tuple[str, list[dict[str, Any]]]]:
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _lists(value, f"{path}.{key}" if path else key)
    elif isinstance(node, list) and all(isinstance(item, dict) for item in node):
        yield path, node


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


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

    def count_rows(self) -> int:
        return int(pyarrow.parquet.read_metadata(self._path).num_rows)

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
