"""The four countries' daily counts, from Johns Hopkins' running totals, and what the paper found in them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from epitide.errors import InputError
from epitide.models.forecasters.papers import read_toml
from epitide.panel import Floats

DAYS: Final = pd.date_range("2020-03-09", "2021-07-03")
TRAINING_DAYS: Final = 373
TEST_DAYS: Final = 94
KNOWN_DAYS: Final = TRAINING_DAYS + TEST_DAYS
HORIZON: Final = 15

Triple = tuple[float, float, float]

FILES: Final = {
    "cases": "jhu/time_series_covid19_confirmed_global.csv",
    "deaths": "jhu/time_series_covid19_deaths_global.csv",
}
# From Johns Hopkins' lookup table.
POPULATIONS: Final = {"Philippines": 109_581_085, "US": 329_466_283, "India": 1_380_004_385, "Brazil": 212_559_409}
COUNTRIES: Final = tuple(POPULATIONS)


@dataclass(frozen=True)
class Series:
    """Triples follow `PAPER_MODELS`. `test_rmse` is one day ahead; the last three are of the 15-day forecast."""

    country: str
    signal: str
    adf_p: float
    order: str
    aic: float
    arima_weight: float
    rate: float
    test_rmse: Triple
    rmse: Triple
    mape_pct: Triple
    bias: Triple

    @property
    def name(self) -> str:
        return f"{self.country} {self.signal}"


_PUBLISHED: Final = read_toml("epitide.studies.ensemble", "published.toml")
SERIES: Final = TypeAdapter(tuple[Series, ...]).validate_python(_PUBLISHED["series"])


def read_counts(path: Path) -> Floats:
    """[country, day], for `COUNTRIES` and `DAYS`. A downward revision stays a negative count, as in the paper."""
    columns = [f"{day.month}/{day.day}/{day:%y}" for day in pd.date_range(end=DAYS[-1], periods=len(DAYS) + 1)]
    try:
        table = pd.read_csv(path, index_col="Country/Region").reindex(columns=columns).astype(float)
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read: {error}. It needs a column Country/Region, and one of totals for each day."
        ) from error
    totals = table.groupby(level=0).sum(skipna=False).reindex(COUNTRIES).to_numpy()
    for country, day in np.argwhere(np.isnan(totals))[:1]:
        raise InputError(
            f"{path} has no total for {COUNTRIES[country]} on {columns[day]}. "
            f"Use a complete copy of the file that reaches {DAYS[-1]:%Y-%m-%d}."
        )
    return np.diff(totals)
