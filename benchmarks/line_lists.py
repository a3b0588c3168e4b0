"""Print, as Markdown, how the nowcasts of two public line lists compare with their final counts."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from epitide.operations.exports.tables import export_table
from epitide.operations.setup import add_source
from epitide.workspace import Workspace

# By file: the origins, and how many days before each are scored.
LISTS = {
    "hus_o104_linelist.csv": (pd.date_range("2011-05-26", "2011-06-20"), 7),
    "dengue_puerto_rico_linelist.csv": (pd.date_range("1992-01-07", "2010-01-01", freq="140D"), 21),
}


def nowcasts(path: Path, origins: pd.DatetimeIndex, days: int) -> pd.DataFrame:
    """A column for each quantile, in whole cases, and one for the final count."""
    cases = pd.read_csv(path, parse_dates=[0])
    source = {"location": str(path), "date": cases.columns[0], "as_of": cases.columns[1], "region_name": "all"}
    with tempfile.TemporaryDirectory() as folder:
        add_source(Workspace(Path(folder)), None, {**source, "signals": {"cases": {"count_rows": True}}})
        table = pd.concat(export_table(Workspace(Path(folder)), "nowcasts", origin.date()) for origin in origins)
    table = table[(table["origin_date"] - table["date"]).dt.days <= days]
    quantiles = table.pivot(index=["date", "origin_date"], columns="quantile", values="value").round()
    final = cases.iloc[:, 0].value_counts().reindex(quantiles.index.get_level_values("date"), fill_value=0)
    return quantiles.assign(final=final.to_numpy())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for name, (origins, days) in LISTS.items():
        rows = nowcasts(folder / name, origins, days)
        half, most = (
            rows["final"].between(rows[low], rows[high]).mean() for low, high in [(0.25, 0.75), (0.025, 0.975)]
        )
        bias = np.exp((np.log1p(rows[0.5]) - np.log1p(rows["final"])).mean())
        print(f"| {name} | {len(rows)} | {half:.0%} | {most:.0%} | {bias:.2f} |")
