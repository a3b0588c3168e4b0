"""The windows that a split gives for training and for validation."""

from dataclasses import dataclass
from typing import Final, Self

import numpy as np

from epitide.models.forecasters.papers.joint.teams import Split
from epitide.models.forecasters.papers.joint.windows import HORIZON, Inputs, Outcomes, are_whole, pick
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments
from epitide.models.history import thinned
from epitide.panel import Flags, Ints

_MOST_TRAINING_WINDOWS: Final = 365
_MOST_VALIDATION_WINDOWS: Final = 20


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


def training_ends(split: Split, past_days: int) -> Ints:
    """The last past day of each window whose horizon ends before validation starts."""
    return np.arange(past_days, split.training_days - HORIZON)[-_MOST_TRAINING_WINDOWS:]


def validation_ends(split: Split) -> Ints:
    """The same, evenly thinned, for horizons that lie wholly in the validation days."""
    ends = np.arange(max(split.training_days - 1, 0), split.known_days - HORIZON)
    return thinned(ends, _MOST_VALIDATION_WINDOWS)


def possible_members(compartments: Compartments, split: Split, past_days: int) -> tuple[Flags, Flags]:
    """[region]: those that have a window to train on, as any member needs, and those that can be targets too."""
    trains, validates = (
        are_whole(compartments, ends, past_days).any(axis=1)
        for ends in (training_ends(split, past_days), validation_ends(split))
    )
    return np.asarray(trains), np.asarray(trains & validates)
