"""Giving each region one code, where sources know it by different ones."""

from collections.abc import Collection, Mapping

import pandas as pd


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


def merge_regions(regions: pd.DataFrame, aliases: Mapping[str, str]) -> pd.DataFrame:
    """One row a region, with the blanks in its own row filled from those of its aliases."""
    own_rows_first = regions.sort_values("region", key=lambda codes: codes.isin(aliases), kind="stable")
    return apply_aliases(own_rows_first, aliases).groupby("region", as_index=False).first()
