"""Who learns with whom, and on which days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitide.models.forecasters.papers.joint.settings import Variant
from epitide.panel import Floats

_TARGET_BY_TARGET: tuple[Variant, ...] = ("plain_lstm", "all_private", "longest_source")


@dataclass(frozen=True)
class Split:
    """Dates before position `training_days` are trained on. Those from there to `known_days` only stop the training."""

    training_days: int
    known_days: int


@dataclass(frozen=True)
class Team:
    """Regions by position. `seed` alone decides the team's first weights and its batches."""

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


def form_teams(variant: Variant, cluster: Sequence[int], targets: Sequence[int], seed: int) -> list[Team]:
    """The teams that train `targets` of a cluster, whose regions run from the longest series to the shortest."""
    if trains_whole_clusters(variant):
        return [Team(tuple(targets), tuple(region for region in cluster if region not in targets), seed)]
    sources = 1 if variant == "longest_source" else 0
    return [Team((target,), tuple(other for other in cluster if other != target)[:sources], seed) for target in targets]


def trains_whole_clusters(variant: Variant) -> bool:
    return variant not in _TARGET_BY_TARGET
