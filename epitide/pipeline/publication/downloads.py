"""A publication's tables as Parquet and CSV files. Parquet has every row, and a CSV is cut to fit a spreadsheet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Final

import pandas as pd

from epitide.reports.exports.tables import write_csv, write_long_csv, write_long_forecasts, write_parquet
from epitide.vocabulary import ENSEMBLE, QUANTILE_LEVELS

SPREADSHEET_ROWS: Final = 500_000

_MAIN_LEVELS: Final = [0.025, 0.25, 0.5, 0.75, 0.975]
_CUTS: Final = {
    "forecasts": "Only the ensemble's weeks and months, and only the quantiles 0.025, 0.25, 0.5, 0.75 and 0.975.",
    "outbreaks": "Only the alarms.",
    "scores": "Only the ensemble.",
}


def cut_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """What is left in each CSV that would be too long."""
    rows = {name: len(tables[name]) for name in _CUTS}
    rows["forecasts"] = int((tables["forecasts"]["model"] == ENSEMBLE).sum()) * len(QUANTILE_LEVELS)
    return {f"{name}.csv": rule for name, rule in _CUTS.items() if rows[name] > SPREADSHEET_ROWS}


def write_downloads(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    cut = cut_files(tables)
    for name, table in tables.items():
        with (folder / f"{name}.parquet").open("wb") as file:
            (write_long_forecasts if name == "forecasts" else write_parquet)(table, file)
        is_cut = f"{name}.csv" in cut
        with (folder / f"{name}.csv").open("wb") as file:
            if name == "forecasts":
                is_kept = (table["model"] == ENSEMBLE) & ~((table["period"] == "day") & is_cut)
                write_long_csv(table[is_kept], _MAIN_LEVELS if is_cut else QUANTILE_LEVELS, file)
            else:
                write_csv(_cut(name, table) if is_cut else table, file)


def _cut(name: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["alarm"] if name == "outbreaks" else table["model"] == ENSEMBLE]
