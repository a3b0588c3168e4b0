"""A seeded, simulated epidemic, with the reports that a health department would get and the truths behind them.

Counts reach the analyst late, once in a heap, and sometimes wrong at first.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide.errors import InputError
from epitide.models.simulation.epidemic import draw_counts, invent_regions, spread
from epitide.panel import Dates, Floats, Ints
from epitide.tables import DATE

Counts = Mapping[str, Ints]

# The share of a day's count that is still missing one and two days later. All of it is in by the third.
_MISSING_SHARES = (0.12, 0.04)
_LEVELS = ("vaccinated",)
_FAULT_DAYS = 10

MIN_DAYS = 60


@dataclass(frozen=True)
class Fault:
    """A planted fault. `days` and `corrected_on` count from the first date."""

    kind: str
    row: int
    signal: str
    days: slice
    corrected_on: int | None = None


def plant_faults(counts: Counts) -> tuple[Counts, Counts, list[Fault]]:
    """Return the counts before any revision, the counts after them, and what was planted."""
    regions, days = counts["cases"].shape
    final = {signal: values.copy() for signal, values in counts.items()}
    backlog = _hold_back(final["cases"], row=1 % regions, dump_day=days * 4 // 5)
    first = {signal: values.copy() for signal, values in final.items()}
    revisions = [
        _misreport(first, "revised_down", row=0, signal="cases", factor=1.25, start=days * 3 // 5),
        _misreport(first, "revised_up", row=2 % regions, signal="deaths", factor=0.6, start=days * 2 // 5),
    ]
    return first, final, [backlog, *revisions]


def report(
    first: Counts,
    final: Counts,
    faults: Sequence[Fault],
    codes: npt.NDArray[np.object_],
    dates: Dates,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The archive of revisions, as it stands on the day after the last date."""
    versions = [*_incomplete_versions(first, rng), first, final]
    known_on = np.empty((len(versions), len(codes), len(dates)), dtype=np.int64)
    known_on[:] = np.arange(len(dates)) + np.arange(1, len(versions) + 1)[:, None, None]
    for fault in faults:
        if fault.corrected_on is not None:
            known_on[-1, fault.row, fault.days] = fault.corrected_on

    values = {signal: np.stack([version[signal] for version in versions]) for signal in final}
    is_news = np.any([np.diff(stack, axis=0, prepend=-1) != 0 for stack in values.values()], axis=0)
    cells = np.flatnonzero(is_news & (known_on <= len(dates)))
    cells = cells[np.argsort(known_on.take(cells), kind="stable")]
    _, row, day = np.unravel_index(cells, known_on.shape)
    keys = {
        "as_of": (dates[0] + known_on.take(cells)).astype(DATE),
        "date": dates[day].astype(DATE),
        "region": pd.array(codes, dtype="str").take(row),
    }
    return pd.DataFrame(keys | {signal: stack.take(cells) for signal, stack in values.items()}, copy=False)


def _incomplete_versions(counts: Counts, rng: np.random.Generator) -> list[Counts]:
    versions: list[Counts] = []
    missing = {signal: values for signal, values in counts.items() if signal not in _LEVELS}
    for before, share in zip((1.0, *_MISSING_SHARES), _MISSING_SHARES, strict=False):
        missing = {signal: rng.binomial(values, share / before) for signal, values in missing.items()}
        versions.append({signal: values - missing.get(signal, 0) for signal, values in counts.items()})
    return versions


def _hold_back(cases: Ints, row: int, dump_day: int) -> Fault:
    """Move most of the cases of the days before `dump_day` on to it, in place."""
    stalled = slice(dump_day - _FAULT_DAYS, dump_day)
    held = cases[row, stalled] * 3 // 5
    cases[row, stalled] -= held
    cases[row, dump_day] += held.sum()
    return Fault("backlog", row, "cases", slice(dump_day, dump_day + 1))


def _misreport(counts: Counts, kind: str, row: int, signal: str, factor: float, start: int) -> Fault:
    """Scale a stretch of counts in place; the correction comes a week after its end."""
    days = slice(start, start + _FAULT_DAYS)
    counts[signal][row, days] = (counts[signal][row, days] * factor).astype(np.int64)
    return Fault(kind, row, signal, days, corrected_on=days.stop + 7)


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
