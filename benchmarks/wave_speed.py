"""Time wave detection, Richards fits included, on the countries of JHU's time_series_covid19_confirmed_global.csv.

A first look finds every wave of the history. The next morning carries those waves forward by one day.
"""

import argparse
import datetime as dt
import time
from pathlib import Path

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.estimates import WaveSettings
from epitide.models.detection.waves import update_waves
from epitide.panel import Panel
from epitide.quality.cleaning.clean import clean
from epitide.quality.reported import Reported


def country_counts(path: Path) -> pd.DataFrame:
    totals = pd.read_csv(path, index_col="Country/Region").drop(columns=["Province/State", "Lat", "Long"])
    totals.columns = pd.to_datetime(totals.columns, format="%m/%d/%y")
    return totals.copy().groupby(level=0).sum().T.diff().iloc[1:].T


def panel_at(counts: pd.DataFrame, origin: dt.date, regions: int) -> Panel:
    """The cleaned countries, repeated to make up `regions`."""
    seen = counts.iloc[:, : int((pd.DatetimeIndex(counts.columns) < pd.Timestamp(origin)).sum())]
    dates, values = seen.columns.to_numpy().astype("datetime64[D]"), seen.to_numpy(dtype=float)
    spans, as_of = np.ones(values.shape, dtype=np.int32), np.broadcast_to(dates + 1, values.shape)
    cleaned = clean(Reported("cases", "count", "day", tuple(seen.index), dates, values, spans, as_of))
    return Panel.from_counts({"cases": cleaned.values[np.arange(regions) % len(seen)]}, origin)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("confirmed", type=Path, metavar="CONFIRMED_CSV")
    parser.add_argument("--origin", type=dt.date.fromisoformat, help="Default: the day after the last count.")
    parser.add_argument("--regions", type=int, help="Repeat the countries to make up this many.")
    arguments = parser.parse_args()
    counts = country_counts(arguments.confirmed)
    origin = arguments.origin or pd.Timestamp(counts.columns[-1]).date() + dt.timedelta(days=1)
    waves = tables.empty(tables.WAVES)
    for name, day in (("First look", origin - dt.timedelta(days=1)), ("Next morning", origin)):
        panel = panel_at(counts, day, arguments.regions or len(counts))
        began = time.process_time()
        waves = update_waves(panel, waves, WaveSettings())
        seconds, under_way = time.process_time() - began, waves["status"].isin(["confirmed", "past_peak"]).sum()
        print(
            f"{name}: {seconds:.2f} s of CPU for {len(panel.regions):,} regions and {len(panel.dates):,} days. "
            f"{len(waves):,} waves, {under_way:,} under way, {waves['final_size'].count():,} with a trusted fit."
        )


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        raise SystemExit(f"Error: {error}") from None
