"""What a file says about its regions."""

import re
import unicodedata
from collections import defaultdict
from typing import Final

import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.problems import ProblemKind
from epitide.sources.faults import Faults
from epitide.sources.formats.headings import is_total
from epitide.sources.numbers import read_numbers
from epitide.tables import REGIONS, conform

_EVERYWHERE: Final = re.compile("world(wide)?|global|national|nationwide", re.IGNORECASE)


def region_codes(source: SourceSettings, cells: pd.Series, faults: Faults) -> pd.Series:
    """Return categorical codes. Those that differ only in how they were typed take the commonest spelling."""
    spellings = defaultdict(list)
    counts = cells.value_counts(sort=False)
    for text in counts[counts > 0].sort_values(ascending=False, kind="stable").index:
        match = source.region_pattern and source.region_pattern.search(text)
        code = match[1] or "" if match else text
        code = source.recode.get(code, code)
        spellings[_as_compared(code)].append((text, code))
    codes = {}
    for (first, usual), *others in spellings.values():
        codes[first] = usual
        for text, code in others:
            codes[text] = usual
            if code != usual:
                faults.note(
                    ProblemKind.REGION_SPELLING, f"'{code}' was read as '{usual}', another way to type the same name."
                )
    by_category = pd.Categorical(pd.array([codes.get(text) for text in cells.cat.categories], dtype="str"))
    return pd.Series(by_category.take(cells.cat.codes.to_numpy()), cells.index)


def _as_compared(code: str) -> str:
    """Without letter case, full-width letters or a closing full stop."""
    return unicodedata.normalize("NFKC", code).casefold().rstrip(".") or code


def to_regions(
    source: SourceSettings, cells: pd.DataFrame, keys: pd.DataFrame, across: pd.Series, separator: str, faults: Faults
) -> pd.DataFrame:
    """Return one row for each region. Where rows differ on a detail, the newest that states it wins."""
    codes = across if source.regions_across is not None else keys["region"]
    regions = pd.DataFrame(index=pd.Index(sorted(codes.unique()), dtype="str", name="region"))
    if source.region_details and (times := [column for column in ("date", "as_of") if column in keys]):
        keys = keys.sort_values(times)
    for detail, column in source.region_details.items():
        texts = cells[column].reindex(keys.index)
        if detail == "population":
            stated = _populations(keys, texts, *read_numbers(texts, source.decimal, separator), faults)
        else:
            stated = _last_stated(texts.where(texts != ""), keys, ["region"], detail, faults)
            stated = stated.astype("str")
        regions[detail] = stated.set_axis(stated.index.astype("str"))
    wholes = [code for code in regions.index if is_total(code) or _EVERYWHERE.fullmatch(code)]
    aggregate = regions.index.isin([*source.aggregates, *wholes])
    regions = conform(regions.assign(aggregate=aggregate).reset_index(), REGIONS)
    if source.population is not None:
        regions["population"] = source.population
    if source.parent is not None:
        regions.loc[regions["parent"].isna() & ~aggregate & (regions["region"] != source.parent), "parent"] = (
            source.parent
        )
    return regions


def _populations(
    keys: pd.DataFrame, texts: pd.Series, numbers: pd.Series, unreadable: pd.Series, faults: Faults
) -> pd.Series:
    unusable = unreadable | (numbers <= 0)
    faults.report(
        ProblemKind.UNREADABLE_VALUE,
        keys.loc[unusable, ["region"]].assign(text=texts[unusable]).drop_duplicates(),
        lambda row: f"Row {row.Index}: '{row.text}' in '{texts.name}' is not a population, so it was left out.",
    )
    key = [column for column in ("region", "part") if column in keys]
    return _last_stated(numbers.mask(unusable), keys, key, "population", faults).groupby("region").sum(skipna=False)


def _last_stated(values: pd.Series, keys: pd.DataFrame, key: list[str], detail: str, faults: Faults) -> pd.Series:
    """Without dates, no row is newer than another, so rows that differ are a conflict and give nothing."""
    grouped = values.groupby([keys[column] for column in key])
    if "date" in keys:
        return grouped.last()
    conflicting = grouped.nunique() > 1
    faults.report(
        ProblemKind.CONFLICTING_ROWS,
        conflicting[conflicting].index.to_frame(index=False),
        lambda row: f"The rows of '{row.region}' disagree on its {detail}, so that was left out.",
    )
    return grouped.last().mask(conflicting)
