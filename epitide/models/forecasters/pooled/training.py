"""Training and running the networks, on one thread so that results repeat bit for bit."""

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.pooled.network import Inputs, Networks
from epitide.models.forecasters.torch_support import AdamW, one_thread
from epitide.models.forecasters.windows.trend import Trend
from epitide.models.limits import check_deadline
from epitide.panel import Floats
from epitide.vocabulary import QUANTILE_LEVELS

BATCH = 64
WEIGHT_DECAY = 1.0
GROUP_DROPOUT = 0.25
JITTER = 0.35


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
