"""The groups of regions that train together, and their networks as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from epitide.models.forecasters.papers.joint.settings import Variant
from epitide.panel import Flags, Floats, Ints

_TARGET_BY_TARGET: tuple[Variant, ...] = ("plain_lstm", "all_private", "longest_source")

# What a saved model calls the fields of `Members`.
_SAVED_KEYS = ("region", "team", "is_target", "low", "span", "private", "shared")


@dataclass(frozen=True)
class Group:
    """Regions by position. `seed` alone decides the group's first weights and its batches."""

    targets: tuple[int, ...]
    sources: tuple[int, ...] = ()
    seed: int = 0

    @property
    def members(self) -> tuple[int, ...]:
        return (*self.targets, *self.sources)

    def shares(self, source_weight: float) -> Floats:
        """Each member's share of the loss (mean of targets + u * mean of sources) / (1 + u).

        A sum over the sources would let a large cluster drown its target.
        """
        weights = [1 / len(self.targets) for _ in self.targets]
        weights += [source_weight / len(self.sources) for _ in self.sources]
        return np.asarray(np.array(weights) / sum(weights))


def form_groups(variant: Variant, cluster: Sequence[int], targets: Sequence[int], seed: int) -> list[Group]:
    """The groups that train `targets` of a cluster, whose regions run from the longest series to the shortest."""
    if trains_whole_clusters(variant):
        return [Group(tuple(targets), tuple(region for region in cluster if region not in targets), seed)]
    most = 1 if variant == "longest_source" else 0
    return [Group((target,), tuple(other for other in cluster if other != target)[:most], seed) for target in targets]


def trains_whole_clusters(variant: Variant) -> bool:
    return variant not in _TARGET_BY_TARGET


@dataclass(frozen=True)
class Members:
    """`shared` is [group, weight]. The rest have a row for each member.

    `low` and `span` min-max scale the rates, the covariates and the flags, in that order. An input that never varied
    in training has an infinite span, which hides it from weights that could learn nothing about it.
    """

    region: Ints
    group: Ints
    is_target: Flags
    low: Floats
    span: Floats
    private: Floats
    shared: Floats

    def select(self, rows: Ints) -> Self:
        return replace(self, **{name: array[rows] for name, array in vars(self).items() if name != "shared"})

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Self:
        return cls(*(arrays[key] for key in _SAVED_KEYS))

    def arrays(self) -> dict[str, Any]:
        return dict(zip(_SAVED_KEYS, vars(self).values(), strict=True))


@dataclass(frozen=True)
class Progress:
    """[epoch, group] losses, NaN once a group has stopped. Epoch 0 is before any training, so has no training loss."""

    training_loss: Floats
    validation_error: Floats

    @property
    def best_epoch(self) -> Ints:
        return np.asarray(np.nanargmin(self.validation_error, axis=0))

    @property
    def last_epoch(self) -> Ints:
        return np.asarray((~np.isnan(self.validation_error)).sum(axis=0) - 1)
