"""East Java's counts and covariates for the year that the paper covers, and the paper's groups, models and results."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd
from pydantic import TypeAdapter
from python_calamine import CalamineError

from epitide.errors import InputError
from epitide.models.forecasters.papers import read_toml
from epitide.models.forecasters.papers.joint.settings import HORIZON, Variant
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

FILE: Final = "east-java/data.xlsx"
DAYS: Final = pd.date_range(FIRST_DAY, LAST_DAY)
_TOTALS: Final = ("infected_total", "recovered", "dead")
_PERIODS: Final = ("psbb", "ppkm", "ppkm_mikro", "pilkada", "long_holiday", "other_dates")
_SHEETS: Final = ("covid_jatim", "population", "test", "vaccine", *_PERIODS)


@dataclass(frozen=True)
class RankTests:
    """One of Tables 4 to 7 and 10. Values are for active, recovered, dead and the three pooled."""

    table: int
    chi_squared: tuple[float, ...]
    f: tuple[float, ...]
    p: tuple[float, ...]
    critical_difference: tuple[float, ...]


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


_PUBLISHED: Final = read_toml("epitide.studies.joint", "published.toml")
GROUPS: Final = TypeAdapter(tuple[Group, ...]).validate_python(_PUBLISHED["groups"])
WHOLE_YEAR: Final = GROUPS[2]
ALL_GROUPS: Final = TypeAdapter(RankTests).validate_python(_PUBLISHED["all_groups"])
BELOW_ONE_BY_COUNT: Final[Mapping[str, Sequence[int]]] = _PUBLISHED["below_one_by_count"]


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
