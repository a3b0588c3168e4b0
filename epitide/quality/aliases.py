"""Giving each region one code, where sources know it by different ones."""

from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from epitide.config.dated import Override


def find_aliases(regions: pd.DataFrame, forecast_regions: Collection[str]) -> dict[str, str]:
    """Map other codes to a region's own.

    A region claims the code in its `alias` column. Failing that, a code that is not forecast itself joins the forecast
    region whose code is its name. A code with two claims joins neither.
    """
    namesakes = regions[~regions["region"].isin(forecast_regions) & regions["name"].isin(forecast_regions)]
    namesakes = namesakes.drop_duplicates("name", keep=False)
    claims = regions[regions["alias"].notna() & ~regions["alias"].isin(forecast_regions)]
    claims = claims.drop_duplicates("alias", keep=False)
    return {
        **dict(zip(namesakes["region"], namesakes["name"], strict=True)),
        **dict(zip(claims["alias"], claims["region"], strict=True)),
    }


def apply_aliases(table: pd.DataFrame, aliases: Mapping[str, str]) -> pd.DataFrame:
    if not aliases:
        return table
    return table.assign(region=table["region"].map(aliases).fillna(table["region"]).astype("str"))


def join_renamed(observations: pd.DataFrame, overrides: Iterable[Override]) -> pd.DataFrame:
    """Continue each old code's history under its new one. Where both have a value, the code in use that day wins."""
    renamings = [(one.first_day, one.region, one.to) for one in overrides if one.region and one.to]
    for day, old, new in sorted(renamings):
        rows = observations[observations["region"].isin([old, new])]
        contested = rows.duplicated(["source", "signal", "period", "date"], keep=False)
        out_of_use = (rows["region"] == old) == (rows["date"] >= pd.Timestamp(day))
        observations = observations.drop(index=rows.index[contested & out_of_use])
        observations = observations.assign(region=observations["region"].mask(observations["region"] == old, new))
    return observations


def merge_regions(regions: pd.DataFrame, aliases: Mapping[str, str]) -> pd.DataFrame:
    """One row a region, with the blanks in its own row filled from those of its aliases."""
    own_rows_first = regions.sort_values("region", key=lambda codes: codes.isin(aliases), kind="stable")
    merged = apply_aliases(own_rows_first, aliases).groupby("region", as_index=False).first()
    return merged.assign(parent=merged["parent"].replace(dict(aliases)))
