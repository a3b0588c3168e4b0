"""Time statsforecast's AutoETS on all of JHU's series, imports included: `auto_ets.py FILE...`.

It runs in an environment of its own, as `auto_arima.py` does.
"""

import json
import sys
import time
import warnings

if __name__ == "__main__":
    started = time.monotonic()
    import pandas as pd
    import statsforecast
    from auto_arima import daily_counts
    from statsforecast.models import AutoETS

    warnings.simplefilter("ignore")
    series = pd.concat(map(daily_counts, sys.argv[1:]), ignore_index=True)
    series.columns = pd.to_datetime(series.columns, format="%m/%d/%y")
    rows = series.rename_axis(index="unique_id", columns="ds").stack().reset_index(name="y")
    statsforecast.StatsForecast([AutoETS(season_length=7)], "D", n_jobs=-1).forecast(df=rows, h=28, level=[50, 95])
    seconds = time.monotonic() - started
    print(json.dumps({"version": statsforecast.__version__, "series": len(series), "seconds": seconds}))
