"""Score `sird` and `arima_sird` against `baseline` on weekly targets, at origins spread through a workspace's data.

The workspace must hold ingested daily cases. Nothing is stored in it.
"""

import argparse
import datetime as dt
import time
from collections import defaultdict
from pathlib import Path

import pandas as pd

from epitide.models.evaluation.scores import score_forecasts, summarise_scores
from epitide.models.forecasting import ForecastStep, Setup
from epitide.models.registry import forecaster_class
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.tables import TRUTH_KEY
from epitide.workspace import Workspace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--origins", type=int, default=12)
    arguments = parser.parse_args()
    workspace = Workspace(arguments.workspace)
    newest = KnownData(workspace, choose_vantage(workspace))
    dates = newest.panels[0].dates
    forecasters = [forecaster_class(name)() for name in ("baseline", "sird", "arima_sird")]

    tables, seconds = [], defaultdict(list)
    for origin in pd.date_range(dates[90], dates[-28], periods=arguments.origins).date:
        panel = KnownData(workspace, choose_vantage(workspace, origin)).panels[0]
        for forecaster in forecasters:
            step, started = ForecastStep([panel], Setup([forecaster], None)), time.process_time()
            fit = step.train(forecaster, panel, None)
            fitted = time.process_time()
            tables.append(step.run({(forecaster.name, panel.calendar): fit}).table.query("period == 'week'"))
            seconds[forecaster.name].append({"fit": fitted - started, "predict": time.process_time() - fitted})

    forecasts = pd.concat(tables).merge(newest.truths(dt.date.min), on=TRUTH_KEY).assign(mode="replay")
    summary = summarise_scores(score_forecasts(forecasts), ["signal"])
    columns = ["signal", "model", "forecasts", "relative_wis_log", "relative_wis", "coverage_95"]
    print(summary[columns].round(2).to_string(index=False), end="\n\nThe most CPU seconds at one origin:\n")
    print(pd.DataFrame({name: pd.DataFrame(times).max() for name, times in seconds.items()}).round(3))


if __name__ == "__main__":
    main()
