"""A publication's tables as the pieces from which its database is written."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Final

import numpy as np
import pandas as pd

from epitide.strata import split_keys
from epitide.tables import coded
from epitide.vocabulary import QUANTILE_COLUMNS

_ROWS_AT_ONCE: Final = 250_000


def database_pieces(
    tables: Mapping[str, pd.DataFrame], history: Iterable[tuple[str, pd.DataFrame]]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The keys of `tables` are split already."""
    for name, whole in tables.items():
        table = _without_unused_texts(whole)
        if name == "forecasts":
            yield from (("forecast_quantiles", piece) for piece in _by_size(table))
        else:
            yield name, table
    for name, piece in history:
        yield name, split_keys(coded(piece))


def _without_unused_texts(table: pd.DataFrame) -> pd.DataFrame:
    """A column's type would otherwise name the regions whose rows were left out."""
    keys = map(str, table.select_dtypes("category"))
    return table.assign(**{key: _used(table[key]) for key in keys})


def _used(texts: pd.Series) -> pd.Series:
    is_used = np.bincount(texts.cat.codes + np.int32(1), minlength=len(texts.cat.categories) + 1)[1:] > 0
    return texts if is_used.all() else texts.cat.remove_unused_categories()


def _by_size(forecasts: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """With each model's largest series first. DuckDB packs neighbouring numbers into the digits of the largest."""
    kinds = ["model", "signal", "period"]
    sizes = forecasts.groupby([*kinds, "region", "stratum"])[QUANTILE_COLUMNS[-1]].transform("max").to_numpy()
    order = np.lexsort((-sizes, forecasts.groupby(kinds).ngroup().to_numpy()))
    for start in range(0, max(len(order), 1), _ROWS_AT_ONCE):
        yield forecasts.take(order[start : start + _ROWS_AT_ONCE])
