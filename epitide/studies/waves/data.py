"""Java's running totals of confirmed cases, and what the paper found in them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Final

import pandas as pd

from epitide.errors import InputError
from epitide.models.detection.waves.richards import Richards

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


PROVINCES: Final = (
    Province(
        "West Java", "Jawa Barat", 463, "2021-06-15", (403_900, 0.0632, 0.2449, 9.58), "Dec 2021", "730–740", 8.07
    ),
    Province(
        "DKI Jakarta", "DKI Jakarta", 472, "2021-06-16", (395_200, 0.1077, 0.5657, 17.85), "Nov 2021", "840–850", 6.33
    ),
    Province(
        "Central Java", "Jawa Tengah", 457, "2021-06-12", (283_500, 0.0512, 0.3488, 19.14), "Jan 2022", "490–500", 11.25
    ),
    Province(
        "East Java", "Jawa Timur", 471, "2021-06-30", (179_200, 0.1043, 0.1916, 4.41), "Oct 2021", "350–360", 13.84
    ),
    Province("Banten", "Banten", 490, "2021-07-11", (60_670, 0.1881, 0.2126, 0.20), "Sep 2021", "120–130", 13.44),
    Province(
        "DI Yogyakarta",
        "Daerah Istimewa Yogyakarta",
        476,
        "2021-07-16",
        (48_500, 0.1529, 0.3196, 2.59),
        "Oct 2021",
        "130–140",
        21.85,
    ),
)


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
