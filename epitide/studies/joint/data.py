"""East Java's counts and covariates for the year that the paper covers, and the paper's groups, models and results."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd
from python_calamine import CalamineError

from epitide.errors import InputError
from epitide.models.forecasters.papers.joint.settings import Variant
from epitide.models.forecasters.papers.joint.windows import HORIZON
from epitide.models.forecasters.papers.sird.covariates import Covariates, covariates_of
from epitide.models.forecasters.papers.sird.rates import Compartments
from epitide.panel import Floats, Panel, Signal

FIRST_DAY, LAST_DAY = dt.date(2020, 3, 20), dt.date(2021, 3, 20)
COUNTS: Final = ("Active", "Recovered", "Dead")
POOLED: Final = "Pooled"

MAIN, PLAIN, PRIVATE = "Main", "B1 plain LSTM", "B6 all private"
NETWORKS: Final[dict[str, Variant]] = {
    MAIN: "main",
    PLAIN: "plain_lstm",
    "B2 no convolutions": "no_convolutions",
    "B3 one source": "longest_source",
    "B4 no clustering": "no_clustering",
    "B5 all shared": "all_shared",
    PRIVATE: "all_private",
}
ARIMA_SIRD, SIRD = "ARIMA-SIRD", "SIRD"
MODELS: Final = (*NETWORKS, ARIMA_SIRD, SIRD)

# The holidays in the data that Table 2 leaves out.
UNUSED_HOLIDAYS: Final = ("kenaikan_isa", "libur_semester_genap")


@dataclass(frozen=True)
class RankTests:
    """One of Tables 4 to 7 and 10. Values are for active, recovered, dead and the three pooled."""

    table: int
    chi_squared: tuple[float, ...]
    f: tuple[float, ...]
    p: tuple[float, ...]
    critical_difference: tuple[float | None, ...]


@dataclass(frozen=True)
class Group:
    """Each region's first `days` days, up to `last_day`. `below_one` is Table 8 as counts, for each of `MODELS`."""

    name: str
    days: int
    last_day: dt.date
    k: int
    silhouette: float
    targets: tuple[str, ...]
    tests: RankTests
    below_one: tuple[int, ...]


GROUPS: Final = (
    Group(
        "90 days", 90, LAST_DAY, 4, 0.2667, ("KAB. TUBAN", "KAB. BOJONEGORO", "KOTA MADIUN", "KAB. SAMPANG"),
        RankTests(
            4, (9.6, 12.5333, 9.6667, 24.2444), (1.2857, 1.9315, 1.2985, 3.7166),
            (0.2969, 0.1016, 0.2908, 0.0009), (None, None, None, 3.0455),
        ),
        (4, 2, 3, 5, 2, 3, 3, 1, 0),
    ),
    Group(
        "180 days", 180, LAST_DAY, 4, 0.5383, ("KAB. TUBAN", "KAB. SAMPANG", "KOTA PASURUAN"),
        RankTests(
            5, (18.6667, 17.2444, 18.6667, 38.9037), (7.0, 5.1053, 7.0, 9.4038),
            (0.0005, 0.0028, 0.0005, 0.0), (6.091, 6.091, 6.091, 3.5167),
        ),
        (0, 1, 1, 0, 0, 2, 0, 0, 0),
    ),
    Group(
        "366 days", 366, LAST_DAY, 4, 0.4075, ("KAB. TUBAN", "KAB. SAMPANG", "KOTA PASURUAN"),
        RankTests(
            6, (15.2889, 13.7778, 16.5333, 35.1111), (3.5102, 2.6957, 4.4286, 7.6145),
            (0.0156, 0.0435, 0.0055, 0.0), (6.091, 6.091, 6.091, 3.5167),
        ),
        (1, 1, 1, 0, 1, 1, 0, 0, 0),
    ),
    Group(
        "Before vaccination", 366, dt.date(2021, 1, 21), 2, 0.4734, ("KAB. SAMPANG", "KOTA PASURUAN"),
        RankTests(
            7, (10.2667, 11.6, 9.4667, 16.4889), (1.7907, 2.6364, 1.449, 2.6164),
            (0.2138, 0.096, 0.3061, 0.021), (None, None, None, 4.307),
        ),
        (0, 0, 0, 0, 0, 0, 0, 0, 0),
    ),
)  # fmt: skip
WHOLE_YEAR: Final = GROUPS[2]
ALL_GROUPS: Final = RankTests(
    10,
    (29.8444, 36.7542, 40.4, 91.6815),
    (4.9624, 6.824, 7.9928, 16.3451),
    (0.0,) * 4,
    (3.0455, 3.0455, 3.0455, 1.7583),
)
# Table 9 as counts, for each of `MODELS`.
BELOW_ONE_BY_COUNT: Final = {
    "Active": (1, 0, 1, 1, 1, 1, 1, 0, 0),
    "Recovered": (3, 3, 3, 3, 2, 3, 1, 0, 0),
    "Dead": (1, 1, 1, 1, 0, 2, 1, 1, 0),
}


FILE: Final = "east-java/data.xlsx"
DAYS: Final = pd.date_range(FIRST_DAY, LAST_DAY)
_TOTALS: Final = ("infected_total", "recovered", "dead")
_PERIODS: Final = ("psbb", "ppkm", "ppkm_mikro", "pilkada", "long_holiday", "other_dates")
_SHEETS: Final = ("covid_jatim", "population", "test", "vaccine", *_PERIODS)


@dataclass(frozen=True)
class EastJava:
    """Arrays follow `regions` and `DAYS`. A region's compartments are NaN before its first case."""

    regions: tuple[str, ...]
    compartments: Compartments
    covariates: Covariates


def read_east_java(path: Path) -> EastJava:
    try:
        data = _east_java(pd.read_excel(path, sheet_name=list(_SHEETS), engine="calamine"))
    except (CalamineError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}). "
            f"Use the paper's own workbook, with the sheets {', '.join(_SHEETS)}."
        ) from error
    if missing := sorted({target for group in GROUPS for target in group.targets} - set(data.regions)):
        raise InputError(f"{path} has no cases for {', '.join(missing)}. Use a complete copy of the workbook.")
    return data


def carried_totals(reports: pd.DataFrame) -> tuple[tuple[str, ...], list[Floats]]:
    """The regions, and each of `_TOTALS` as [region, day].

    A day that is missing or all zero repeats the day before: a line across the gap would read a later report.
    """
    reported = reports[reports[list(_TOTALS)].any(axis="columns") & reports["date"].isin(DAYS)]
    tables = [reported.pivot_table(index="date", columns="kabko", values=name).reindex(DAYS) for name in _TOTALS]
    return tuple(tables[0].columns), [table.ffill().to_numpy(float).T for table in tables]


def _east_java(sheets: Mapping[str, pd.DataFrame]) -> EastJava:
    regions, (confirmed, recovered, dead) = carried_totals(sheets["covid_jatim"])
    population = sheets["population"].set_index("kabko")["semua"][list(regions)].to_numpy(float)
    compartments = Compartments.from_totals(confirmed, recovered, dead, population)

    def by_region(national: "pd.Series[float]") -> Floats:
        """A region has its share by population."""
        people = sheets["population"].set_index("kabko")["semua"]["INDONESIA"]
        return np.outer(population / people, national.reindex(DAYS))

    tests = by_region(sheets["test"].set_index("Date")["Cumulative total"].reindex(DAYS).diff())
    vaccinated = by_region(sheets["vaccine"].set_index("date")["people_fully_vaccinated"])
    none = np.zeros(len(regions), dtype=bool)
    panel = Panel(
        origin=LAST_DAY + dt.timedelta(days=1),
        period="day",
        dates=DAYS.to_numpy("datetime64[D]"),
        regions=regions,
        population=population,
        aggregate=none,
        signals={
            "tests": Signal("count", tests, tests, none),
            "vaccinated": Signal("level", vaccinated, vaccinated, none),
        },
        events=dict(_flags(sheets, regions)),
    )
    return EastJava(regions, compartments, covariates_of(panel, compartments, HORIZON))


def _flags(sheets: Mapping[str, pd.DataFrame], regions: tuple[str, ...]) -> Iterator[tuple[str, Floats]]:
    """A sheet with no `name` column is one event, and one with no `kabko` column applies everywhere."""
    for sheet in _PERIODS:
        periods = sheets[sheet] if "name" in sheets[sheet] else sheets[sheet].assign(name=sheet)
        for name, rows in periods[~periods["name"].isin(UNUSED_HOLIDAYS)].groupby("name"):
            flags = np.zeros((len(regions), len(DAYS)))
            for period in rows.to_dict("records"):
                places = [period.get("kabko", region) == region for region in regions]
                flags[np.ix_(places, (period["start"] <= DAYS) & (period["end"] >= DAYS))] = 1
            yield str(name), flags
