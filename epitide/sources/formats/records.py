"""Files of records that name their own fields: JSON, JSON Lines and Parquet. A nested JSON field has a dotted name."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from epitide.errors import BadDeliveryError
from epitide.sources.formats.table import Table, Wanted, cell_text, text_array

# What hand-edited files add: comments, code fences and a last comma. Strings are matched so as to be kept.
_EXTRAS: Final = re.compile(r'("(?:[^"\\]|\\.)*")|//[^\n]*|```\w*|,(?=\s*[\]}])')


class JsonTable(Table):
    """The records of one or more pages. A record that leaves a field out has it blank."""

    def __init__(self, pages: Sequence[Path], wanted: Wanted, path: str | None) -> None:
        self._records = [dict(_fields(record)) for page in pages for record in _records(_load(page), path, wanted)]
        if not self._records:
            raise BadDeliveryError("The file's list of records is empty. Check the address and its filters.")
        self._names = list(dict.fromkeys(name for record in self._records for name in record))
        super().__init__(self._names, wanted)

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
