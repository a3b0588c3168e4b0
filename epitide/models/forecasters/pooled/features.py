"""A view of windows, laid out for the networks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.models.forecasters.windows.features import View
from epitide.panel import Floats, Ints

# Brings an ordinary weekly change to the order of 1.
CHANGE_GAIN = 4.0


@dataclass(frozen=True)
class Features:
    """`values` is [window, feature]. Related features share a number in `groups`; the series' own course is 0."""

    values: Floats
    groups: Ints

    @classmethod
    def of(cls, view: View) -> Self:
        own, *others = (CHANGE_GAIN * block for block in view.changes.values())
        blocks = [np.hstack([own, view.noisiness]), *others, view.conditions, CHANGE_GAIN * view.season, view.year]
        groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return cls(np.hstack(blocks).astype(np.float32), groups)
