"""Strata, such as age groups. In the store, the panels and the models, a region and a stratum are one key.

That key stands in the `region` column. It is the region's own code for the stratum `all`, so data without strata needs
nothing. Every table that leaves the program goes through `split_keys`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:  # The config imports this, and a run with nothing to do needs no pandas.
    import numpy as np
    import pandas as pd

ALL: Final = "all"
UNKNOWN: Final = "unknown"
# Python counts it as white space, so it is a plain space in any cell that has been read.
SEPARATOR: Final = "\x1f"

_UNKNOWN: Final = re.compile(
    r"(age )?(unknown|unk|missing|n/?a|not (known|stated)|unbekannt|inconnue?|desconocid[oa]|ignorad[oa]|non noto)",
    re.IGNORECASE,
)
_UNPLACED: Final = re.compile(r"(unassigned|unknown|unbekannt|inconnue?|desconocid[oa]|ignorad[oa])\b", re.IGNORECASE)


def key_of(region: str, stratum: str) -> str:
    return region if stratum == ALL else f"{region}{SEPARATOR}{stratum}"


def region_of(key: str) -> str:
    return key.partition(SEPARATOR)[0]


def stratum_of(key: str) -> str:
    return key.partition(SEPARATOR)[2] or ALL


def is_unknown(stratum: str) -> bool:
    """Such a stratum has no population, and tables often leave it out where it has no case."""
    return _UNKNOWN.fullmatch(stratum) is not None


def is_remainder(key: str, name: str) -> bool:
    """Whether a series holds the cases whose stratum or place is not known. `name` is its region's."""
    return is_unknown(stratum_of(key)) or _UNPLACED.match(name) is not None


def in_words(text: str) -> str:
    """With any key written as `region, stratum`."""
    return text.replace(SEPARATOR, ", ")


def keys_in(regions: Collection[str], keys: Iterable[str]) -> list[str]:
    """The keys of these regions, in every stratum."""
    return [key for key in keys if region_of(key) in regions]


def in_every_stratum(by_region: Mapping[str, str], keys: Iterable[str]) -> dict[str, str]:
    """Extend a map from region to region, so that it also takes each stratum to the same stratum."""
    return {**by_region} | {
        key: key_of(by_region[region_of(key)], stratum_of(key)) for key in keys_in(by_region.keys(), keys)
    }


def regional_parents(parents: Mapping[str, str], keys: Iterable[str]) -> dict[str, str]:
    """A stratum lies in its region's total, as `parents` says, but also in the same stratum of the region above."""
    return in_every_stratum({key: above for key, above in parents.items() if stratum_of(key) == ALL}, keys)


def split_keys(table: pd.DataFrame) -> pd.DataFrame:
    """With `stratum` last, for scripts that count columns. A table with one, or without regions, is left as it is."""
    if "region" not in table or "stratum" in table:
        return table
    keys, is_coded = table["region"].astype("category").cat, table["region"].dtype == "category"
    codes, distinct = keys.codes.to_numpy(), list(map(str, keys.categories.tolist()))
    split = {"stratum": _texts_at(list(map(stratum_of, distinct)), codes)}
    if not is_coded or any(SEPARATOR in key for key in distinct):
        split["region"] = _texts_at(list(map(region_of, distinct)), codes)
    return table.assign(**{name: texts if is_coded else _plain(texts) for name, texts in split.items()})


def _plain(texts: pd.Categorical) -> pd.api.extensions.ExtensionArray:
    distinct: pd.api.extensions.ExtensionArray = texts.categories.array
    return distinct.take(texts.codes, allow_fill=True)


def _texts_at(texts: list[str], codes: np.ndarray) -> pd.Categorical:
    import pandas as pd

    return pd.Categorical(pd.array(texts, dtype="str")).take(codes, allow_fill=True)


def join_keys(table: pd.DataFrame) -> pd.DataFrame:
    """The inverse of `split_keys`. The first release's tables have no `stratum`."""
    if "stratum" not in table:
        return table
    regions, strata = table["region"].astype("str"), table["stratum"].astype("str")
    keys = regions.where(strata.isna() | (strata == ALL), regions + SEPARATOR + strata)
    return table.drop(columns="stratum").assign(region=keys)
