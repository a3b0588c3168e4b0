"""Several small networks, held in batched tensors so that they cost little more than one.

They are trained and run on one thread, so that results repeat bit for bit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from epitide.models.forecasters.torch_support import AdamW, one_thread
from epitide.models.forecasters.windows.features import Features
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES, Trend
from epitide.models.limits import check_deadline
from epitide.panel import Flags, Floats, Ints
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

# Brings an ordinary weekly change to the order of 1.
CHANGE_GAIN = 4.0

LAYERS = 3

BATCH = 64
WEIGHT_DECAY = 1.0
GROUP_DROPOUT = 0.25
JITTER = 0.35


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


@one_thread()
def train(
    networks: Networks, inputs: Inputs, trend: Trend, changes: Floats, steps: int, rate: float, seed: int
) -> None:
    """Minimise the pinball loss, which is the WIS on the log scale. Each network draws its own batches."""
    generator = torch.Generator().manual_seed(seed)
    values = _tensor(inputs.values)
    by_lead = _tensor(np.stack([trend.centre, trend.spread, changes, ~np.isnan(changes) / BATCH], axis=1))
    membership, levels = _tensor(np.eye(inputs.groups.max() + 1)[:, inputs.groups]), torch.tensor(QUANTILE_LEVELS)
    optimiser = AdamW(networks.parameters(), WEIGHT_DECAY)
    for step in range(steps):
        check_deadline()
        batch = torch.randint(len(values), (len(networks), BATCH), generator=generator)
        centre, spread, observed, weights = _rows(by_lead, batch).unbind(dim=2)
        quantiles = networks(_blur(_rows(values, batch), membership, generator), centre, spread)
        # The pinball loss's gradient, written out, saves most of a step's time.
        above = (quantiles.detach() - observed[..., None]).sign_().add_(1).mul_(0.5)
        quantiles.backward(above.sub_(levels).mul_(weights[..., None]))
        optimiser.step(rate * min(1, (step + 1) / 10, 2 * (1 - step / steps)))


@one_thread()
def run(networks: Networks, inputs: Inputs, trend: Trend) -> Floats:
    """Each network's quantiles of the change, [network, window, lead, level]."""
    arrays = inputs.values, trend.centre, trend.spread
    with torch.no_grad():
        quantiles = networks(*(_tensor(array).expand(len(networks), -1, -1) for array in arrays))
    return np.asarray(quantiles.numpy(), dtype=float)


def _tensor(values: Floats) -> Tensor:
    return torch.tensor(values, dtype=torch.float32).nan_to_num()


def _rows(values: Tensor, batch: Tensor) -> Tensor:
    """`values[batch]`, which is slower."""
    return values.index_select(0, batch.flatten()).view(*batch.shape, *values.shape[1:])


def _blur(values: Tensor, membership: Tensor, generator: torch.Generator) -> Tensor:
    """Hide and jitter the features beyond the series' recent course. `membership` is [group, feature], 0 or 1.

    They would otherwise give away which past wave a window is from, and with it the answer. Hiding also prepares
    the networks for a covariate that stops.
    """
    kept = torch.rand((*values.shape[:2], len(membership)), generator=generator) >= GROUP_DROPOUT
    kept[..., 0] = True
    noise = torch.randn(values.shape, generator=generator).mul_(JITTER * (1 - membership[0]))
    return noise.mul_(values.sign().abs_()).add_(values).mul_(kept.float() @ membership)
