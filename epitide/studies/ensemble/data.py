"""The four countries' daily counts, from Johns Hopkins' running totals, and what the paper found in them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd

from epitide.errors import InputError
from epitide.panel import Floats

DAYS: Final = pd.date_range("2020-03-09", "2021-07-03")
TRAINING_DAYS: Final = 373
TEST_DAYS: Final = 94
KNOWN_DAYS: Final = TRAINING_DAYS + TEST_DAYS
HORIZON: Final = 15

ARIMA, LSTM, WEIGHTED = PAPER_MODELS = ("ARIMA", "Stacked LSTM", "Weighted pair")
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


# fmt: off
SERIES: Final = (
    Series("Philippines", "cases", 0.363, "(2,1,4)(1,0,1)[7]", 7515.96, 0.48, 0.4, (1230.60, 718.31, 679.46),
           (733.048, 418.876, 273.765), (12.606, 6.264, 4.132), (625.95, 304.2, 218.933)),
    Series("US", "cases", 0.469, "(5,1,3)(0,0,1)[7]", 10104.37, 0.47, 0.5, (7630.89, 4344.69, 3438.45),
           (6075.473, 5575.3, 2298.177), (25.034, 17.019, 10.514), (-2859.313, -2787.733, 1049.4)),
    Series("India", "cases", 0.073, "(1,1,3)(2,0,0)[7]", 9309.96, 0.44, 0.5, (9198.68, 5343.35, 4824.23),
           (9819.826, 7342.331, 2814.611), (18.582, 12.826, 4.393), (-8639.419, -5881.866, -1606.8)),
    Series("Brazil", "cases", 0.611, "(5,1,2)(2,0,2)[6]", 9885.22, 0.42, 0.6, (11035.60, 7073.48, 6008.51),
           (19671.881, 8945.567, 4217.296), (32.178, 14.159, 6.639), (10289.03, 4584.866, 2630.266)),
    Series("Philippines", "deaths", 0.026, "(1,1,1)", 4779.18, 0.53, 0.7, (65.57, 46.32, 39.77),
           (32.417, 21.628, 16.439), (28.552, 17.738, 11.901), (13.989, 11.266, 9.866)),
    Series("US", "deaths", 0.175, "(5,1,2)", 6611.84, 0.45, 0.6, (261.01, 174.72, 158.25),
           (83.742, 55.818, 34.707), (45.98, 25.62, 17.22), (44.139, 23.4, 15.8)),
    Series("India", "deaths", 0.970, "(2,1,2)", 6634.42, 0.34, 0.9, (631.97, 530.16, 435.53),
           (201.274, 140.752, 106.252), (15.347, 9.198, 7.575), (141.596, 84.866, 64.33)),
    Series("Brazil", "deaths", 0.522, "(1,1,3)", 6624.55, 0.41, 0.5, (803.85, 515.60, 487.66),
           (490.688, 292.981, 196.034), (31.613, 16.324, 11.41), (64.324, 59.466, 35.933)),
)
# fmt: on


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
