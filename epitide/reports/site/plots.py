"""The small charts of the accuracy and data pages. A page holds each as a table, from which the browser draws it."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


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
