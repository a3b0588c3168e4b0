"""How large a file's cells, rows and series may be, and saying where it goes past that."""

import csv
import re
from collections.abc import Iterable
from typing import Final

from epitide.config.fetching import LimitSettings
from epitide.errors import BadDeliveryError

CELL_CHARACTERS: Final = 131_072  # The most that Python's CSV reader takes.
JSON_LEVELS: Final = 200

TOO_LONG: Final = f"that is over the limit of {CELL_CHARACTERS:,} characters"
_STRING_OR_BRACKET: Final = re.compile(r'"(?:[^"\\]|\\.)*+"|[\[\]{}]')


def check_rows(count: int, limits: LimitSettings) -> None:
    if count > limits.rows:
        raise BadDeliveryError(
            f"The file has {count:,} rows, and the limit is {limits.rows:,}. "
            "Export fewer, or raise `limits.rows` if the machine has the memory."
        )


def check_series(count: int, limits: LimitSettings) -> None:
    if count > limits.series:
        raise BadDeliveryError(
            f"The file has at least {count:,} series, and the limit is {limits.series:,}. Check that `region` names "
            "the column of regions. If it does, keep some with `where`, or raise `limits.series`."
        )


def long_cell_in(lines: Iterable[str], separator: str) -> str | None:
    """For delimited text that could not be read: the fault, if it is a long cell."""
    row = 1
    try:
        for _ in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            row += 1
    except csv.Error as error:
        if "field limit" in str(error):
            return f"Row {row} has a cell {TOO_LONG}. Shorten it, or close its quotes."
    return None


def deep_nesting_in(text: str) -> str | None:
    """For JSON that exhausted Python's stack: the end of a sentence that says where, if it is nested too deeply."""
    depth = 0
    for mark in _STRING_OR_BRACKET.finditer(text):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if depth > JSON_LEVELS:
            line, column = text.count("\n", 0, mark.start()) + 1, mark.start() - text.rfind("\n", 0, mark.start())
            return f"is nested deeper than the limit of {JSON_LEVELS} levels, at line {line}, column {column}."
    return None
