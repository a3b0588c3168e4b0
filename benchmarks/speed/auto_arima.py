"""Time statsforecast's AutoARIMA on a sample of JHU's series: `auto_arima.py SAMPLE_SIZE FILE...`.

It runs in an environment of its own, because statsforecast needs an older pandas than Epitide does.
"""

import json
import sys
import time
import warnings

import pandas as pd
import statsforecast
from statsforecast.models import AutoARIMA
from threadpoolctl import threadpool_limits


def daily_counts(path: str) -> pd.DataFrame:
    totals = pd.read_csv(path).drop(columns=["Province/State", "Lat", "Long"]).groupby("Country/Region").sum()
    return totals.diff(axis=1).iloc[:, 1:].clip(lower=0)


def forecast(counts: pd.Series) -> None:
    AutoARIMA(season_length=7).forecast(counts.to_numpy(float), h=28, level=[50, 95])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    size, series = int(sys.argv[1]), pd.concat(map(daily_counts, sys.argv[2:]), ignore_index=True)
    # Evenly spaced by total count, so that small and large series are both in it.
    ranked = series.sum(axis=1).sort_values(kind="stable").index
    sample = [ranked[(2 * step + 1) * len(ranked) // (2 * size)] for step in range(size)]
    with threadpool_limits(1):
        forecast(series.loc[ranked[-1]].iloc[-30:])  # Whatever a first call loads or compiles is not counted.
        started = time.process_time()
        for row in sample:
            forecast(series.loc[row])
        seconds = (time.process_time() - started) / size
    print(json.dumps({"version": statsforecast.__version__, "series": len(series), "cpu_seconds_a_series": seconds}))
