"""Windows of past days, and the days that follow them."""

from dataclasses import dataclass, fields
from typing import Final, Self, TypeVar

import numpy as np

from epitide.models.forecasters.papers.joint.anchor import anchor_rates
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import FEWEST_ACTIVE, Compartments, to_rates
from epitide.panel import Flags, Floats, Ints

HORIZON: Final = 14
HISTORY_DAYS: Final = 30
"""The days whose changes scale an error."""
# The least naive squared error in a loss: that of one person moving every ten days.
_SMALLEST_NAIVE_ERROR: Final = 0.1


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


def naive_error(history: Floats) -> Floats:
    """The mean squared change from one known day to the next of [..., day, 3]."""
    squares = np.diff(history, axis=-2) ** 2
    return np.asarray(np.nansum(squares, axis=-2) / np.isfinite(squares).sum(axis=-2).clip(min=1))


def recent_days(compartments: Compartments, ends: Ints, past_days: int) -> Compartments:
    """Enough days for the anchor and for `past_days` of rates."""
    return compartments.windows(ends, max(past_days, HISTORY_DAYS) + 1)


def days_up_to(values: Floats, ends: Ints, days: int) -> Floats:
    """[region, window, day, feature] from [region, date, feature], whose first and last dates stand for any beyond."""
    positions = (ends[..., None] + np.arange(1 - days, 1)).clip(0, values.shape[1] - 1)
    return np.asarray(values[np.arange(len(values))[:, None, None], positions])
