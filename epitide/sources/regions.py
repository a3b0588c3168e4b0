"""What a file says about its regions."""

import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.sources.faults import Faults
from epitide.sources.values import read_numbers
from epitide.tables import REGIONS, conform


def to_regions(
    source: SourceSettings, cells: pd.DataFrame, keys: pd.DataFrame, across: pd.Series, faults: Faults
) -> pd.DataFrame:
    """Return one row for each region. Where rows differ on a detail, the newest that states it wins."""
    codes = across if source.regions_across is not None else keys["region"]
    regions = pd.DataFrame(index=pd.Index(sorted(codes.unique()), dtype="str", name="region"))
    if source.region_details and (times := [column for column in ("date", "as_of") if column in keys]):
        keys = keys.sort_values(times)
    for detail, column in source.region_details.items():
        texts = cells[column].reindex(keys.index)
        if detail == "population":
            stated = _populations(keys, texts, faults)
        else:
            stated = _last_stated(texts.where(texts != ""), keys, ["region"], detail, faults)
        regions[detail] = stated.set_axis(stated.index.astype("str"))
    return conform(regions.assign(aggregate=regions.index.isin(source.aggregates)).reset_index(), REGIONS)


def _populations(keys: pd.DataFrame, texts: pd.Series, faults: Faults) -> pd.Series:
    numbers, unreadable = read_numbers(texts)
    unusable = unreadable | (numbers <= 0)
    faults.report(
        "unreadable_value",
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
        "conflicting_rows",
        conflicting[conflicting].index.to_frame(index=False),
        lambda row: f"The rows of '{row.region}' disagree on its {detail}, so that was left out.",
    )
    return grouped.last().mask(conflicting)
