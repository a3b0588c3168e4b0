"""Compartments to daily SIRD rates, and back.

With S susceptible, I active and N people on one day, the next day brings

    beta * I * S / N new cases,    gamma * I recoveries,    delta * I deaths.

Both directions count I as at least one. The rates are then defined when nobody is active, an imported case can end a
quiet spell, and the round trip stays exact through it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, Self

import numpy as np
import numpy.typing as npt

from epitide.panel import Floats, Ints

RATES: Final = ("beta", "gamma", "delta")
FEWEST_ACTIVE: Final = 1.0
# Stands in for an unknown population: so large that susceptibles never run short.
UNLIMITED_POPULATION: Final = 1e10
HISTORY_DAYS: Final = 30
"""The days whose changes scale an error."""


@dataclass(frozen=True)
class Compartments:
    """Each compartment is [..., day], with NaN on unknown days. `population` has the leading axes alone."""

    susceptible: Floats
    active: Floats
    recovered: Floats
    dead: Floats
    population: Floats

    @classmethod
    def from_totals(
        cls, confirmed: npt.ArrayLike, recovered: npt.ArrayLike, dead: npt.ArrayLike, population: npt.ArrayLike
    ) -> Self:
        """From [..., day] running totals. Totals that disagree leave a compartment empty, never negative."""
        confirmed, recovered, dead = (np.asarray(totals, dtype=float) for totals in (confirmed, recovered, dead))
        people = np.asarray(population, dtype=float)
        people = np.broadcast_to(np.where(people > 0, people, UNLIMITED_POPULATION), confirmed.shape[:-1])
        susceptible = np.maximum(people[..., None] - confirmed, 0)
        return cls(susceptible, np.maximum(confirmed - recovered - dead, 0), recovered, dead, people)

    @property
    def confirmed(self) -> Floats:
        return self.population[..., None] - self.susceptible

    @property
    def counts(self) -> Floats:
        """[..., day, 3]: active, recovered and dead."""
        return np.stack([self.active, self.recovered, self.dead], axis=-1)

    def __getitem__(self, rows: int | slice | Ints) -> Self:
        """Select along the first leading axis."""
        return self.map(lambda array: array[rows], np.asarray(self.population[rows]))

    def between(self, start: int | None, stop: int | None) -> Self:
        """The days `start:stop`."""
        return self.map(lambda array: array[..., start:stop], self.population)

    def windows(self, ends: npt.ArrayLike, days: int) -> Self:
        """[..., window, day]: the `days` days up to and including each of `ends`, which is [window] or [..., window].

        Days before the first are NaN.
        """
        leading = self.active.shape[:-1]
        positions = np.asarray(ends)[..., None] + np.arange(1 - days, 1)
        positions = np.broadcast_to(positions, (*leading, *positions.shape[-2:]))

        def cut(array: Floats) -> Floats:
            return np.where(positions >= 0, np.take_along_axis(array[..., None, :], positions.clip(0), axis=-1), np.nan)

        return self.map(cut, np.broadcast_to(self.population[..., None], positions.shape[:-1]))

    def map(self, change: Callable[[Floats], Floats], population: Floats) -> Self:
        """The same change to each compartment."""
        susceptible, active, recovered, dead = map(change, (self.susceptible, self.active, self.recovered, self.dead))
        return type(self)(susceptible, active, recovered, dead, population)


def flows_and_exposures(compartments: Compartments) -> tuple[Floats, Floats]:
    """Two of [..., day, 3]: each day's new cases, recoveries and deaths, and what each rate multiplies to give them.

    A total that was revised downwards gives no flow. The first day is NaN, as is a day beside an unknown one.
    """
    totals = np.stack([-compartments.susceptible, compartments.recovered, compartments.dead], axis=-1)
    flows = np.maximum(np.diff(totals, axis=-2, prepend=np.nan), 0)
    active = np.maximum(compartments.active, FEWEST_ACTIVE)
    infecting = active * compartments.susceptible / compartments.population[..., None]
    exposures = np.roll(np.stack([infecting, active, active], axis=-1), 1, axis=-2)
    return flows, np.where(np.isnan(flows), np.nan, exposures)


def to_rates(compartments: Compartments) -> Floats:
    """[..., day, 3]: the beta, gamma and delta that lead to each day from the one before. Never negative.

    A day's rates depend on those two days alone, so they are NaN on the first day and wherever either is unknown.
    """
    flows, exposures = flows_and_exposures(compartments)
    return np.asarray(flows / np.where(exposures == 0, np.inf, exposures))


def naive_error(history: Floats) -> Floats:
    """The mean squared change from one known day to the next of [..., day, 3]."""
    squares = np.diff(history, axis=-2) ** 2
    return np.asarray(np.nansum(squares, axis=-2) / np.isfinite(squares).sum(axis=-2).clip(min=1))


def rmsse(counts: Floats, compartments: Compartments, ends: npt.ArrayLike) -> Floats:
    """[..., window, 3] for [..., window, day, 3] forecasts of the days after `ends`.

    It is NaN after a flat history, which gives no scale.
    """
    scale, horizon = naive_error(compartments.windows(ends, HISTORY_DAYS).counts), counts.shape[-2]
    errors = counts - compartments.windows(np.asarray(ends) + horizon, horizon).counts
    return np.asarray(np.sqrt((errors**2).mean(axis=-2) / np.where(scale > 0, scale, np.nan)))


def rebuild(last: Compartments, rates: Floats) -> Compartments:
    """The days that follow the final day of `last`, one for each day of [..., day, 3] `rates`.

    Leading axes broadcast. A negative rate counts as zero, new cases stop at the susceptibles, and recoveries and
    deaths shrink together so that they never outnumber the active cases, that day's new ones included.
    """
    leading = np.broadcast_shapes(last.active.shape[:-1], rates.shape[:-2])
    susceptible, active, recovered, dead = (
        array[..., -1].astype(float) for array in (last.susceptible, last.active, last.recovered, last.dead)
    )
    days = np.empty((4, rates.shape[-2], *leading))
    for day, (beta, gamma, delta) in enumerate(np.moveaxis(np.maximum(rates, 0), (-2, -1), (0, 1))):
        exposed = np.maximum(active, FEWEST_ACTIVE)
        new = np.minimum(beta * exposed * susceptible / last.population, susceptible)
        leaving = (gamma + delta) * exposed
        left = np.minimum(leaving, active + new)
        removable = exposed * left / np.where(leaving > 0, leaving, 1)
        susceptible, active = susceptible - new, active + new - left
        recovered, dead = recovered + gamma * removable, dead + delta * removable
        days[:, day] = susceptible, active, recovered, dead
    susceptible, active, recovered, dead = np.moveaxis(days, 1, -1)
    return Compartments(susceptible, active, recovered, dead, np.broadcast_to(last.population, leading))
