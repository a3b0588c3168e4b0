"""The four countries' daily counts, from Johns Hopkins' running totals."""

from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd

from epitide.errors import InputError
from epitide.panel import Floats
from epitide.studies.ensemble.published import DAYS

FILES: Final = {
    "cases": "jhu/time_series_covid19_confirmed_global.csv",
    "deaths": "jhu/time_series_covid19_deaths_global.csv",
}
# From Johns Hopkins' lookup table.
POPULATIONS: Final = {"Philippines": 109_581_085, "US": 329_466_283, "India": 1_380_004_385, "Brazil": 212_559_409}
COUNTRIES: Final = tuple(POPULATIONS)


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
