"""Scaled errors of [member, day, window, 3] rates. Each is [member]: a mean over windows, summed over the three."""

import torch
from torch import Tensor

from epitide.models.forecasters.papers.joint.scaling import by_day
from epitide.models.forecasters.papers.joint.windows import Outcomes
from epitide.models.forecasters.papers.sird.rates import FEWEST_ACTIVE

# The root has no gradient at zero.
_SMALLEST_MSSE = 1e-4
# An untrained network's rates can multiply active cases beyond what a square can hold.
_MOST_ACTIVE = 1e10


def rate_msse(rates: Tensor, outcomes: Outcomes) -> Tensor:
    """It is the same for min-max scaled rates, as the scale cancels."""
    errors = (rates - by_day(outcomes.rates)).square().mean(dim=1)
    return (errors / torch.from_numpy(outcomes.naive_rate_error)).sum(dim=-1).mean(dim=-1)


def count_rmsse(rates: Tensor, outcomes: Outcomes) -> Tensor:
    errors = (count_changes(rates, outcomes) - by_day(outcomes.changes)).square().mean(dim=1)
    msse = errors / torch.from_numpy(outcomes.naive_count_error)
    return (msse + _SMALLEST_MSSE).sqrt().sum(dim=-1).mean(dim=-1)


def count_changes(rates: Tensor, outcomes: Outcomes) -> Tensor:
    """`sird.rates.rebuild` with gradients. Over so few days the susceptible share is taken as constant."""
    infection, removal = rates.clamp(min=0).split_with_sizes([1, 2], dim=-1)
    growth = infection[..., 0] * torch.from_numpy(outcomes.susceptible_share)[:, None] - removal.sum(dim=-1)
    days = [torch.from_numpy(outcomes.active)]
    for today in growth.unbind(1):
        days.append(torch.addcmul(days[-1], today, days[-1].clamp(min=FEWEST_ACTIVE)).clamp(0, _MOST_ACTIVE))
    active = torch.stack(days, dim=1)[..., None]
    removed = (removal * active[:, :-1].clamp(min=FEWEST_ACTIVE)).cumsum(dim=1)
    return torch.cat([active[:, 1:] - active[:, :1], removed], dim=-1)
