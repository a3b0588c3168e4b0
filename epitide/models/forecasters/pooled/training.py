"""Training and running the networks, on one thread so that results repeat bit for bit."""

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.pooled.features import Features
from epitide.models.forecasters.pooled.network import Networks
from epitide.models.forecasters.torch_support import AdamW, one_thread
from epitide.models.forecasters.windows.trend import Trend
from epitide.panel import Floats
from epitide.vocabulary import QUANTILE_LEVELS

BATCH = 64
WEIGHT_DECAY = 1.0
GROUP_DROPOUT = 0.25
JITTER = 0.35


@one_thread()
def train(
    networks: Networks, features: Features, trend: Trend, changes: Floats, steps: int, rate: float, seed: int
) -> None:
    """Minimise the pinball loss, which is the WIS on the log scale. Each network draws its own batches."""
    generator = torch.Generator().manual_seed(seed)
    inputs, centre, spread, observed, known = map(
        _tensor, (features.values, trend.centre, trend.spread, changes, ~np.isnan(changes))
    )
    groups, levels = torch.tensor(features.groups), torch.tensor(QUANTILE_LEVELS)
    optimiser = AdamW(networks.parameters(), WEIGHT_DECAY)
    for step in range(steps):
        batch = torch.randint(len(inputs), (len(networks), BATCH), generator=generator)
        quantiles = networks(_blur(inputs[batch], groups, generator), centre[batch], spread[batch])
        # The pinball loss's gradient, written out, saves most of a step's time.
        above = (quantiles.detach() - observed[batch][..., None]).sign_().add_(1).mul_(0.5)
        quantiles.backward(above.sub_(levels).mul_(known[batch][..., None] / BATCH))
        optimiser.step(rate * min(1, (step + 1) / 10, 2 * (1 - step / steps)))


@one_thread()
def run(networks: Networks, features: Features, trend: Trend) -> Floats:
    """Each network's quantiles of the change, [network, window, lead, level]."""
    inputs = (_tensor(values).expand(len(networks), -1, -1) for values in (features.values, trend.centre, trend.spread))
    with torch.no_grad():
        return np.asarray(networks(*inputs).numpy(), dtype=float)


def _tensor(values: Floats) -> Tensor:
    return torch.tensor(values, dtype=torch.float32).nan_to_num()


def _blur(inputs: Tensor, groups: Tensor, generator: torch.Generator) -> Tensor:
    """Hide and jitter the features beyond the series' recent course.

    They would otherwise give away which past wave a window is from, and with it the answer. Hiding also prepares
    the networks for a covariate that stops.
    """
    kept = torch.rand((*inputs.shape[:2], int(groups.max()) + 1), generator=generator) >= GROUP_DROPOUT
    kept[..., 0] = True
    noise = torch.randn(inputs.shape, generator=generator) * (JITTER * (groups > 0))
    return (inputs + noise * (inputs != 0)) * kept[..., groups]
