"""Where each signal's rows are in a table, found once, however many signals are looked up."""

import weakref
from collections.abc import Hashable
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Ints

_NONE: Final = np.array([], dtype=np.int64)


class SeriesIndex:
    """It keeps only the runs of rows that are of one series, so it is far smaller than a sorted table."""

    def __init__(self, table: pd.DataFrame) -> None:
        regions, signals = (table[name].astype("category").cat for name in ("region", "signal"))
        region_codes, signal_codes = regions.codes.to_numpy(), signals.codes.to_numpy()
        is_first = np.ones(len(table), dtype=bool)
        is_first[1:] = (region_codes[1:] != region_codes[:-1]) | (signal_codes[1:] != signal_codes[:-1])
        self._starts = np.flatnonzero(is_first)
        self._lengths = np.diff(self._starts, append=len(table))
        self._regions, self._region_codes = regions.categories, region_codes[self._starts]
        order = np.argsort(codes := signal_codes[self._starts], kind="stable")
        self._of_all, *groups = np.split(order, np.searchsorted(codes[order], np.arange(len(signals.categories))))
        self._by_signal: dict[Hashable, Ints] = dict(zip(signals.categories, groups, strict=True))

    def find(self, signal: str, regions: "pd.Index[str]") -> tuple[Ints, Ints]:
        """The table's positions, in order, and that of each one's region. A row that names no signal concerns all."""
        runs = np.sort(np.append(self._by_signal.get(signal, _NONE), self._of_all), kind="stable")
        # A missing region has the code -1.
        rows = np.append(regions.get_indexer(self._regions), -1)[self._region_codes[runs]]
        runs, rows = runs[rows >= 0], rows[rows >= 0]
        lengths = self._lengths[runs]
        positions = np.repeat(self._starts[runs] - (lengths.cumsum() - lengths), lengths)
        positions += np.arange(len(positions))
        return positions, np.repeat(rows, lengths)


_indexes: dict[int, SeriesIndex] = {}


def index_of(table: pd.DataFrame) -> SeriesIndex:
    """Kept for as long as the table, whose rows must not be changed in place."""
    if id(table) not in _indexes:
        _indexes[id(table)] = SeriesIndex(table)
        weakref.finalize(table, _indexes.pop, id(table))
    return _indexes[id(table)]
