"""Where each signal's rows are in a table, found once, however many signals are looked up."""

import weakref
from collections.abc import Hashable
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Ints

_NONE: Final = np.array([], dtype=np.int64)


class SeriesIndex:
    def __init__(self, table: pd.DataFrame) -> None:
        self._region_codes, regions = pd.factorize(table["region"], use_na_sentinel=False)
        self._regions = pd.Index(regions)
        codes, signals = pd.factorize(table["signal"])
        order = np.argsort(codes, kind="stable")
        self._of_all, *groups = np.split(order, np.searchsorted(codes[order], np.arange(len(signals))))
        self._by_signal: dict[Hashable, Ints] = dict(zip(signals, groups, strict=True))

    def find(self, signal: str, regions: "pd.Index[str]") -> tuple[Ints, Ints]:
        """The table's positions, in order, and that of each one's region. A row that names no signal concerns all."""
        positions = np.sort(np.append(self._by_signal.get(signal, _NONE), self._of_all), kind="stable")
        rows = regions.get_indexer(self._regions)[self._region_codes[positions]]
        return positions[rows >= 0], rows[rows >= 0]


_indexes: dict[int, SeriesIndex] = {}


def index_of(table: pd.DataFrame) -> SeriesIndex:
    """Kept for as long as the table, whose rows must not be changed in place."""
    if id(table) not in _indexes:
        _indexes[id(table)] = SeriesIndex(table)
        weakref.finalize(table, _indexes.pop, id(table))
    return _indexes[id(table)]
