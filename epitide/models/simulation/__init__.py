"""A seeded, simulated epidemic, with the reports that a health department would get and the truths behind them."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epitide.errors import InputError
from epitide.models.simulation.epidemic import draw_counts, invent_regions, spread
from epitide.models.simulation.reporting import plant_faults, report
from epitide.panel import Dates, Floats, Ints
from epitide.tables import DATE

MIN_DAYS = 60


@dataclass(frozen=True)
class Simulation:
    """Arrays are [region, date], in the order of `regions` and `dates`."""

    reports: pd.DataFrame
    """`as_of, date, region` and a column a signal, with a row whenever a day first becomes known or changes.
    `vaccinated` is a level; `cases`, `deaths`, `recovered` and `tests` are daily counts."""
    regions: pd.DataFrame
    """`region, name, population`."""
    dates: Dates
    final: Mapping[str, Ints]
    """Each signal once every late report is in. The backlog stays on the day when it was dumped."""
    expected_cases: Floats
    """Mean cases, before weekday effects, noise and faults."""
    rt: Floats
    waves: pd.DataFrame
    """`region, start_date, peak_date` of each wave that has started; its peak may be still to come.
    A wave starts on the day when it first causes most of its region's cases."""
    faults: pd.DataFrame
    """`kind, region, signal, date`: the day of the `backlog` dump, and the first day that each revision changes."""


def simulate(last_day: dt.date, seed: int = 0, regions: int = 8, days: int = 420) -> Simulation:
    """Simulate the `days` up to `last_day`, as they are known on the day after it."""
    if regions < 1 or days < MIN_DAYS:
        raise InputError(
            f"Cannot simulate {regions} regions for {days} days: ask for 1 region and {MIN_DAYS} days, or more."
        )
    rng = np.random.default_rng(seed)
    dates = np.datetime64(last_day, "D") + np.arange(1 - days, 1)
    places = invent_regions(regions, rng)
    codes, population = places["region"].to_numpy(), places["population"].to_numpy()

    epidemic = spread(population, days, rng)
    first_counts, final, faults = plant_faults(draw_counts(epidemic.cases, population, dates, rng))
    rows, order = np.nonzero((epidemic.starts < days) & (epidemic.peaks >= 0))
    waves = {
        "region": codes[rows],
        "start_date": (dates[0] + epidemic.starts[rows, order]).astype(DATE),
        "peak_date": (dates[0] + epidemic.peaks[rows, order]).astype(DATE),
    }
    fault_rows = [(fault.kind, codes[fault.row], fault.signal, dates[fault.days.start]) for fault in faults]
    return Simulation(
        reports=report(first_counts, final, faults, codes, dates, rng),
        regions=places,
        dates=dates,
        final=final,
        expected_cases=epidemic.cases[:, -days:],
        rt=epidemic.rt[:, -days:],
        waves=pd.DataFrame(waves),
        faults=pd.DataFrame(fault_rows, columns=["kind", "region", "signal", "date"]).astype({"date": DATE}),
    )
