"""What the forecasts say about rising, and about the user's thresholds."""

import datetime as dt
from typing import NamedTuple

import pandas as pd

from epitide.config.schema import Config
from epitide.errors import InputError, suggest
from epitide.models.probabilities import rise_probabilities, threshold_crossings
from epitide.sources.catalog import load_catalog
from epitide.stages.known_data import KnownData

REFERENCE_WEEKS = 5


class Outlooks(NamedTuple):
    """Tables with the columns of `probabilities.CROSSINGS` and `probabilities.RISES`."""

    crossings: pd.DataFrame
    rises: pd.DataFrame


def current_outlooks(data: KnownData, forecasts: pd.DataFrame) -> Outlooks:
    """A rise is measured from the newest whole week as reported. A series with no recent one has no row."""
    truths = data.truths(since=data.vantage.origin - dt.timedelta(weeks=REFERENCE_WEEKS))
    weeks = truths[truths["period"] == "week"].sort_values("target_date")
    newest = weeks.drop_duplicates(["region", "signal"], keep="last")[["region", "signal", "target_date", "observed"]]
    references = newest.rename(columns={"target_date": "reference_date", "observed": "reference"})
    crossings = threshold_crossings(forecasts, data.workspace.config.thresholds, data.regions)
    return Outlooks(crossings, rise_probabilities(forecasts, references))


def check_thresholds(config: Config) -> None:
    forecast = [name for name, signal in load_catalog(config).signals.items() if signal.forecast]
    for threshold in config.thresholds:
        if threshold.signal not in forecast:
            raise InputError(
                f"[[thresholds]]: no signal '{threshold.signal}' is forecast. {suggest(threshold.signal, forecast)}"
            )
