"""Files with several grids of cells to choose from: spreadsheets (xlsx, xls and ods) and web pages."""

from pathlib import Path
from typing import Any, Final

import lxml.etree
import lxml.html
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from epitide.errors import BadDeliveryError, suggest
from epitide.sources.formats.table import GridTable, Wanted, cell_text, fold, tidy

_LONGEST_SPAN: Final = 1000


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
