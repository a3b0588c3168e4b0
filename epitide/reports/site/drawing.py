"""What the browser draws from. A small chart is a table in its page, and any other data is a script file.

A page that is opened from disk may load scripts, but may not fetch.
"""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final, Literal

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
from pydantic_core import to_json

from epitide.panel import Floats
from epitide.vocabulary import Kind

DECIMALS: Final[dict[Kind, int]] = {"count": 1, "level": 1, "rate": 6}
# Higher levels take twice the time for a tenth less.
_COMPRESSION: Final = 3


@dataclass(frozen=True)
class Plot:
    """`table` has the horizontal axis as its named index, and a column for each line or set of bars.

    `references` are heights to mark with a rule. If `featured` names any columns, only those get a colour. `ratios`
    are drawn on a log scale.
    """

    title: str
    note: str
    table: pd.DataFrame
    kind: Literal["lines", "dots", "bars", "shares"] = "lines"
    unit: Literal["", "%"] = ""
    references: tuple[float, ...] = ()
    featured: tuple[str, ...] = ()
    ratios: bool = False

    @property
    def axis(self) -> str:
        index = self.table.index
        return "date" if isinstance(index, pd.DatetimeIndex) else "linear" if index.dtype.kind == "i" else "category"

    @property
    def rows(self) -> list[tuple[str, list[float]]]:
        return list(zip(self.table.index.astype(str), self.table.to_numpy(float).tolist(), strict=True))


def write_script(
    folder: Path, name: str, figures: Mapping[str, Any], texts: Mapping[str, Any], packed: bool = False
) -> None:
    """Write one object with the keys of both. `figures` holds no text of a user's, so it can be cut short safely.

    Bytes in it are JSON already. Pydantic's encoder is faster than the standard one, and writes NaN as null. A `packed`
    object is compressed, since no server does that for a folder that is copied or mailed.
    """
    joined = _figures_json(figures)[:-1] + b"," + to_json(texts, inf_nan_mode="null")[1:]
    if packed:
        joined = b'{"packed":"%b"}' % base64.b64encode(zlib.compress(joined, _COMPRESSION))
    (folder / f"{name}.js").write_bytes(b'siteData["%b"]=%b;\n' % (name.encode(), joined))


def _figures_json(figures: Any) -> bytes:
    if isinstance(figures, bytes):
        return figures
    if isinstance(figures, Mapping):
        return b"{%b}" % b",".join(b"%b:%b" % (to_json(name), _figures_json(item)) for name, item in figures.items())
    if isinstance(figures, list) and figures and isinstance(figures[0], bytes | Mapping):
        return json_array(map(_figures_json, figures))
    return to_json(figures, inf_nan_mode="null").replace(b".0,", b",").replace(b".0]", b"]")


def json_rows(values: Floats, decimals: int) -> list[bytes]:
    """The JSON of each `values[row]`. Rounded figures repeat, so each distinct one is formatted once."""
    if not values.size:
        return [to_json(row) for row in values.tolist()]
    rounded = np.asarray(values, dtype=float).round(decimals).ravel()
    coded = pyarrow.array(np.where(np.isfinite(rounded), rounded, np.nan)).dictionary_encode()
    texts = pyarrow.compute.replace_substring(coded.dictionary.cast(pyarrow.string()), "nan", "null")
    texts = texts.take(coded.indices)
    for length in values.shape[:0:-1]:
        lists = pyarrow.ListArray.from_arrays(np.arange(0, len(texts) + 1, length, dtype=np.int32), texts)
        texts = pyarrow.compute.binary_join_element_wise("[", pyarrow.compute.binary_join(lists, ","), "]", "")
    return list(texts.cast(pyarrow.binary()).to_pylist())


def json_array(items: Iterable[bytes]) -> bytes:
    return b"[%b]" % b",".join(items)


def read_script(folder: Path, name: str) -> Any:
    found = json.loads((folder / f"{name}.js").read_text(encoding="utf-8").partition("=")[2].removesuffix(";\n"))
    return json.loads(zlib.decompress(base64.b64decode(found["packed"]))) if "packed" in found else found


def plain(values: "Floats | pd.Series[float]", decimals: int) -> Any:
    return np.asarray(values, dtype=float).round(decimals).tolist()


def by_row(table: pd.DataFrame, columns: list[str]) -> defaultdict[int, list[dict[str, Any]]]:
    """The records of each region, from a table that has `row`."""
    grouped: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
    if table.empty:
        return grouped
    for row, *values in zip(table["row"].tolist(), *(_listed(table[name]) for name in columns), strict=True):
        grouped[row].append(dict(zip(columns, values, strict=True)))
    return grouped


def _listed(column: "pd.Series[Any]") -> list[Any]:
    if column.dtype.kind == "M":
        return [None if day == "NaT" else day for day in column.to_numpy("datetime64[D]").astype(str).tolist()]
    return (column.round(DECIMALS["rate"]) if column.dtype.kind == "f" else column).tolist()
