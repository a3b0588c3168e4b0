"""Spreadsheets: xlsx, and also xls and ods."""

from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from epitide.errors import BadDeliveryError, suggest
from epitide.sources.formats.headings import Wanted, fold
from epitide.sources.formats.table import GridTable, cell_text


def open_sheet(path: Path, wanted: Wanted, sheet: str | None) -> GridTable:
    """Without a name, take the only sheet that has the wanted columns."""
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
            if sheet is not None and not names:
                raise BadDeliveryError(f"The workbook has no sheet '{sheet}'. {suggest(sheet, book.sheet_names)}")
            grids = {name: _rows(book.get_sheet_by_name(name)) for name in names}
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


def _rows(sheet: CalamineSheet) -> list[list[str]]:
    rows = [[cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged downwards labels each row beside it. A number must not be repeated, or it would count twice.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and not rows[top][left].replace(".", "").isdigit():
                row[left] = rows[top][left]
    return rows
