"""Windows of past days and the days that follow them, as examples for training and for validation."""

from dataclasses import dataclass, fields
from typing import Final, Self, TypeVar

import numpy as np

from epitide.models.forecasters.papers.joint.anchor import anchor_rates, recent_days
from epitide.models.forecasters.papers.joint.settings import HORIZON
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import (
    FEWEST_ACTIVE,
    HISTORY_DAYS,
    Compartments,
    naive_error,
    to_rates,
)
from epitide.models.history import thinned
from epitide.panel import Flags, Floats, Ints

# The least naive squared error in a loss: that of one person moving every ten days.
_SMALLEST_NAIVE_ERROR: Final = 0.1

_MOST_TRAINING_WINDOWS: Final = 365
_MOST_VALIDATION_WINDOWS: Final = 20


@dataclass(frozen=True)
class Inputs:
    """What is known at the end of each window. Arrays are [region, window, day, feature], and are not scaled.

    `rates` and `covariates` cover the past days. `anchor` and `flags` run on through the horizon.
    """

    rates: Floats
    covariates: Floats
    anchor: Floats
    flags: Floats

    @classmethod
    def of(cls, recent: Compartments, covariates: Floats, flags: Floats) -> Self:
        """A day before a series starts is given the anchor's rates."""
        past_days = covariates.shape[2]
        anchor, rates = anchor_rates(recent, past_days, HORIZON), to_rates(recent)[:, :, -past_days:]
        rates = np.where(np.isnan(rates), anchor[:, :, :past_days], rates)
        return cls(*(array.astype(np.float32) for array in (rates, covariates, anchor, flags)))

    @classmethod
    def at(cls, compartments: Compartments, covariates: Covariates, ends: Ints, past_days: int) -> Self:
        """`ends` is [region, window]: the position of each window's last day."""
        return cls.of(
            recent_days(compartments, ends, past_days),
            days_up_to(covariates.past, ends, past_days),
            days_up_to(covariates.events, ends + HORIZON, past_days + HORIZON),
        )


@dataclass(frozen=True)
class Outcomes:
    """What followed each window, and what a loss needs to judge a forecast of it.

    `rates` and `changes` (in active, recovered and dead since the last past day) are [region, window, day, 3], and
    their naive errors [region, window, 3]. `active` and `susceptible_share` are those of the last past day.
    """

    rates: Floats
    changes: Floats
    naive_rate_error: Floats
    naive_count_error: Floats
    active: Floats
    susceptible_share: Floats

    @classmethod
    def at(cls, compartments: Compartments, ends: Ints) -> Self:
        history, future = compartments.windows(ends, HISTORY_DAYS), compartments.windows(ends + HORIZON, HORIZON + 1)
        counts, active = future.counts, future.active[..., 0]
        one_person = 1 / np.maximum(active, FEWEST_ACTIVE)[..., None]
        arrays = (
            to_rates(future)[:, :, 1:],
            counts[:, :, 1:] - counts[:, :, :1],
            np.maximum(naive_error(to_rates(history)), _SMALLEST_NAIVE_ERROR * one_person**2),
            np.maximum(naive_error(history.counts), _SMALLEST_NAIVE_ERROR),
            active,
            future.susceptible[..., 0] / future.population,
        )
        return cls(*(array.astype(np.float32) for array in arrays))


Arrays = TypeVar("Arrays", Inputs, Outcomes)


def pick(arrays: Arrays, regions: Ints, windows: Ints) -> Arrays:
    """The [member, window] `windows` of each member's region."""
    return type(arrays)(*(getattr(arrays, field.name)[regions[:, None], windows] for field in fields(arrays)))


def are_whole(compartments: Compartments, ends: Ints, past_days: int) -> Flags:
    """[region, window]: whether the rates of all its days, past and future, are known."""
    return np.asarray(np.isfinite(compartments.windows(ends + HORIZON, past_days + HORIZON + 1).active).all(axis=-1))


def days_up_to(values: Floats, ends: Ints, days: int) -> Floats:
    """[region, window, day, feature] from [region, date, feature], whose first and last dates stand for any beyond."""
    positions = (ends[..., None] + np.arange(1 - days, 1)).clip(0, values.shape[1] - 1)
    return np.asarray(values[np.arange(len(values))[:, None, None], positions])


@dataclass(frozen=True)
class Split:
    """Dates before position `training_days` are trained on. Those from there to `known_days` only stop the training."""

    training_days: int
    known_days: int

    def training_ends(self, past_days: int) -> Ints:
        """The last past day of each window whose horizon ends before validation starts."""
        return np.arange(past_days, self.training_days - HORIZON)[-_MOST_TRAINING_WINDOWS:]

    def validation_ends(self) -> Ints:
        """The same, evenly thinned, for horizons that lie wholly in the validation days."""
        ends = np.arange(max(self.training_days - 1, 0), self.known_days - HORIZON)
        return thinned(ends, _MOST_VALIDATION_WINDOWS)


@dataclass(frozen=True)
class Examples:
    """`whole` is [region, window]. The other windows hold NaN."""

    inputs: Inputs
    outcomes: Outcomes
    whole: Flags

    @classmethod
    def at(cls, compartments: Compartments, covariates: Covariates, ends: Ints, past_days: int) -> Self:
        by_region = np.broadcast_to(ends, (len(compartments.active), len(ends)))
        return cls(
            Inputs.at(compartments, covariates, by_region, past_days),
            Outcomes.at(compartments, by_region),
            are_whole(compartments, ends, past_days),
        )

    def pick(self, regions: Ints, windows: Ints) -> tuple[Inputs, Outcomes]:
        return pick(self.inputs, regions, windows), pick(self.outcomes, regions, windows)


def possible_members(compartments: Compartments, split: Split, past_days: int) -> tuple[Flags, Flags]:
    """[region]: those that have a window to train on, as any member needs, and those that can be targets too."""
    trains, validates = (
        are_whole(compartments, ends, past_days).any(axis=1)
        for ends in (split.training_ends(past_days), split.validation_ends())
    )
    return np.asarray(trains), np.asarray(trains & validates)
