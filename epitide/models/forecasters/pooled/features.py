"""Windows' features, laid out for the networks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.models.forecasters.windows.features import Features
from epitide.panel import Floats, Ints

# Brings an ordinary weekly change to the order of 1.
CHANGE_GAIN = 4.0


@dataclass(frozen=True)
class Inputs:
    """`values` is [window, feature]. Related features share a number in `groups`; the series' own course is 0."""

    values: Floats
    groups: Ints

    @classmethod
    def of(cls, features: Features) -> Self:
        own, *others = (CHANGE_GAIN * block for block in features.changes.values())
        context = [features.conditions, CHANGE_GAIN * features.season, features.year]
        blocks = [np.hstack([own, features.noisiness]), *others, *context]
        groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return cls(np.hstack(blocks).astype(np.float32), groups)
