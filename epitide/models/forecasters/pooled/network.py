"""Several small networks, held in batched tensors so that they cost little more than one."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from epitide.models.forecasters.windows.features import Features
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES
from epitide.panel import Flags, Floats, Ints
from epitide.vocabulary import MEDIAN

# Brings an ordinary weekly change to the order of 1.
CHANGE_GAIN = 4.0

LAYERS = 3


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


class Networks(nn.Module):
    """Each network corrects a trend: it moves the centre, and stretches the spread below it and above it.

    The quantiles' spacing is learned once for all windows, and is positive, so they cannot cross.
    """

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        super().__init__()
        self.weights = nn.ParameterDict({name: nn.Parameter(torch.tensor(array)) for name, array in arrays.items()})

    @classmethod
    def untrained(cls, count: int, seen: Flags, width: int, leads: int, random: np.random.Generator) -> Self:
        """Networks that return the trend unchanged. They ignore a feature that is not `seen` until they train on it."""
        features = len(seen)
        arrays = {"shortcut": np.zeros((count, features, 3 * leads)), "spacing": np.zeros((count, 2, MEDIAN))}
        for layer, (inputs, outputs) in enumerate(pairwise([features, *[width] * (LAYERS - 1), 3 * leads])):
            scale = inputs**-0.5 if layer < LAYERS - 1 else 0.0
            arrays[f"weight{layer}"] = random.normal(0, scale, (count, inputs, outputs))
            arrays[f"bias{layer}"] = np.zeros((count, 1, outputs))
        arrays["weight0"][:, ~seen] = 0
        return cls({name: array.astype(np.float32) for name, array in arrays.items()})

    def __len__(self) -> int:
        return len(self.weights["shortcut"])

    def arrays(self) -> dict[str, Floats]:
        return {name: weight.detach().numpy().copy() for name, weight in self.weights.items()}

    def forward(self, features: Tensor, centre: Tensor, spread: Tensor) -> Tensor:
        """[network, window, feature] and the trend's [network, window, lead] give [network, window, lead, level]."""
        hidden = features
        for layer in range(LAYERS):
            hidden = torch.baddbmm(self.weights[f"bias{layer}"], hidden, self.weights[f"weight{layer}"])
            if layer < LAYERS - 1:
                hidden = nn.functional.silu(hidden)
        shift, below, above = (0.5 * torch.baddbmm(hidden, features, self.weights["shortcut"])).chunk(3, dim=-1)
        terms = [centre + shift * spread.sqrt(), spread * below.clamp(-4, 3).exp(), spread * above.clamp(-4, 3).exp()]
        return torch.bmm(torch.stack(terms, dim=-1).flatten(1, 2), self._shapes()).view(*centre.shape, -1)

    def _shapes(self) -> Tensor:
        """[network, 3, level]: what the centre, the lower spread and the upper spread each add to a quantile."""
        gaps = torch.tensor(np.diff(STANDARD_QUANTILES[MEDIAN:]), dtype=torch.float32)
        below, above = (gaps * self.weights["spacing"].exp()).cumsum(dim=-1).unbind(dim=1)
        lower = nn.functional.pad(-below.flip(-1), (0, MEDIAN + 1))
        upper = nn.functional.pad(above, (MEDIAN + 1, 0))
        return torch.stack([torch.ones_like(lower), lower, upper], dim=1)
