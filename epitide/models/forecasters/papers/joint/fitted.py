"""Trained networks as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from epitide.panel import Floats, Ints


@dataclass(frozen=True)
class Members:
    """`shared` is [team, weight]. The rest have a row for each member.

    `low` and `span` min-max scale the rates, the covariates and the flags, in that order. An input that never varied
    in training has an infinite span, which hides it from weights that could learn nothing about it.
    """

    region: Ints
    team: Ints
    is_target: npt.NDArray[np.bool_]
    low: Floats
    span: Floats
    private: Floats
    shared: Floats

    def select(self, rows: Ints) -> Self:
        chosen = {name: array if name == "shared" else array[rows] for name, array in self.arrays().items()}
        return type(self)(**chosen)

    def arrays(self) -> Mapping[str, npt.NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Progress:
    """[epoch, team] losses, NaN once a team has stopped. Epoch 0 is before any training, so has no training loss."""

    training_loss: Floats
    validation_error: Floats

    @property
    def best_epoch(self) -> Ints:
        return np.asarray(np.nanargmin(self.validation_error, axis=0))

    @property
    def last_epoch(self) -> Ints:
        return np.asarray((~np.isnan(self.validation_error)).sum(axis=0) - 1)
