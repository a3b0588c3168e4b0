"""Score `renewal` against `baseline` on weekly totals, at origins spread through a file of daily counts.

The file has the columns region, date and value. Counts are not cleaned, except that a negative one is left out.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from epitide.config.schema import ForecastSettings
from epitide.models.evaluation.scores import score_forecasts, summarise_scores
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasters.renewal import Renewal
from epitide.models.forecasting import ForecastStep, Setup
from epitide.panel import Panel


def weekly_forecasts(counts: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    """`counts` is [date, region]."""
    panel = Panel.from_counts({"cases": counts[counts.index < origin].to_numpy().T}, origin.date())
    table = ForecastStep([panel], Setup([Baseline(), Renewal()], None, ForecastSettings(days=1))).run({}).table
    table = table[table["period"] == "week"]
    date = counts.index.get_indexer(pd.Index(table["target_date"]))
    region = pd.Index(panel.regions).get_indexer(pd.Index(table["region"]))
    return table.assign(observed=counts.rolling(7).sum().to_numpy()[date, region], mode="replay")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=Path)
    parser.add_argument("--origins", type=int, default=24)
    arguments = parser.parse_args()
    rows = pd.read_csv(arguments.counts, parse_dates=["date"], keep_default_na=False, na_values=[""])
    counts = rows.pivot(index="date", columns="region", values="value").asfreq("D")
    counts = counts.where(counts >= 0)
    sundays = pd.date_range(counts.index[70], counts.index[-28], freq="W-SUN")
    origins = sundays[np.unique(np.linspace(0, len(sundays) - 1, arguments.origins).astype(int))]

    scores = score_forecasts(pd.concat([weekly_forecasts(counts, origin) for origin in origins], ignore_index=True))
    columns = ["model", "forecasts", "wis_log", "relative_wis_log", "relative_wis", "coverage_50", "coverage_95"]
    for by in (["horizon"], []):
        print(summarise_scores(scores, by)[[*by, *columns]].round(3).to_string(index=False), end="\n\n")


if __name__ == "__main__":
    main()
