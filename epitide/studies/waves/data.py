"""Java's running totals of confirmed cases, and what the paper found in them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Final

import pandas as pd
from pydantic import TypeAdapter

from epitide.errors import InputError
from epitide.models.detection.waves.richards import Richards
from epitide.models.forecasters.papers import read_toml

LAST_FITTED_DAY: Final = pd.Timestamp("2021-07-31")
LAST_SCORED_DAY: Final = pd.Timestamp("2021-10-31")

FILE: Final = "indonesia/derived/java_provinces.csv"


@dataclass(frozen=True)
class Province:
    """`key` is its name in the data. `parameters` are N, r, a and t_m; `thousands` is the range of the final total."""

    name: str
    key: str
    start_index: int
    start: str
    parameters: tuple[float, float, float, float]
    end: str
    thousands: str
    mape_pct: float

    @property
    def curve(self) -> Richards:
        return Richards.from_midpoint(*self.parameters)


_PUBLISHED: Final = read_toml("epitide.studies.waves", "published.toml")
PROVINCES: Final = TypeAdapter(tuple[Province, ...]).validate_python(_PUBLISHED["provinces"])


def read_totals(path: Path) -> dict[str, "pd.Series[float]"]:
    """By the province's name: its total on every day from its first record to the last scored day."""
    try:
        table = pd.read_csv(path, usecols=["date", "province", "total_cases"], dtype={"total_cases": float})
        table["date"] = pd.to_datetime(table["date"], format="%Y-%m-%d")
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read: {error}. It needs the columns date (YYYY-MM-DD), province and total_cases."
        ) from error
    totals = {}
    for province in PROVINCES:
        rows = table[(table["province"] == province.key) & (table["date"] <= LAST_SCORED_DAY)].dropna()
        series = rows.set_index("date")["total_cases"].sort_index()
        latest_first_day = pd.Timestamp(province.start) - pd.Timedelta(weeks=8)
        days = pd.date_range(min([latest_first_day, *series.index[:1]]), LAST_SCORED_DAY)
        if len(series) != len(days) or not days.isin(series.index).all():
            raise InputError(
                f"{path} needs one total a day for '{province.key}' from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}: "
                f"{len(days)} days, but it has {len(series)} rows. Use a complete copy of the file."
            )
        totals[province.name] = series
    return totals
