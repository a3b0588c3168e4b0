"""Between rates and what a network reads and gives."""

from collections.abc import Sequence
from typing import Final

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.papers.joint.groups import Group, Members
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.joint.weights import RATES
from epitide.models.forecasters.papers.joint.windows import HORIZON, Inputs
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments, to_rates
from epitide.panel import Floats

# On the anchored scale, 3 is a rate 16 times the anchor's, and 1 is 4 times.
_LARGEST_INPUT: Final = 3
_LARGEST_OUTPUT: Final = 1


def fit_scalers(
    compartments: Compartments, covariates: Covariates, groups: Sequence[Group], training_days: int
) -> tuple[Floats, Floats]:
    """`Members.low` and `Members.span`, from the training days alone. A group's members have one scaler for rates."""
    rates = to_rates(compartments.between(0, training_days))
    others = np.concatenate([covariates.past[:, :training_days], covariates.events[:, :training_days]], axis=-1)
    values = np.where(np.isnan(rates[..., :1]), np.nan, np.concatenate([rates, others], axis=-1))
    lows, highs = [], []
    for group in groups:
        low, high = np.nanmin(values[list(group.members)], axis=1), np.nanmax(values[list(group.members)], axis=1)
        low[:, :RATES], high[:, :RATES] = low[:, :RATES].min(axis=0), high[:, :RATES].max(axis=0)
        lows.append(low)
        highs.append(high)
    low, high = np.concatenate(lows, dtype=np.float32), np.concatenate(highs, dtype=np.float32)
    return low, np.where(high > low, high - low, np.float32(np.inf))


class Scaled:
    """Each member's windows as its network reads them: `past` and the horizon's `flags`.

    The anchored scale is sqrt(rate / anchor) - 1. The root tames spikes and evens out counting noise.
    """

    def __init__(self, settings: NetworkSettings, members: Members, inputs: Inputs) -> None:
        self._anchored = settings.scale == "anchored"
        sizes = [RATES, inputs.covariates.shape[-1], inputs.flags.shape[-1]]
        lows, spans = (
            torch.tensor(array)[:, None, None].split_with_sizes(sizes, dim=-1) for array in (members.low, members.span)
        )
        self._low, self._span = lows[0], spans[0]
        past_anchor, self._anchor = by_day(inputs.anchor).split_with_sizes([settings.past_days, HORIZON], dim=1)
        covariates, flags = (
            ((by_day(values) - low) / span).clamp(0, 1)
            for values, low, span in zip((inputs.covariates, inputs.flags), lows[1:], spans[1:], strict=True)
        )
        rates = self._scale(by_day(inputs.rates), past_anchor)
        self.past = torch.cat([rates, covariates, flags[:, :-HORIZON]], dim=-1)
        self.flags = flags[:, -HORIZON:]

    def from_rates(self, rates: Tensor) -> Tensor:
        """The horizon's rates on the network's scale."""
        return self._scale(rates, self._anchor)

    def to_rates(self, scaled: Tensor) -> Tensor:
        if self._anchored:
            return self._anchor * (1 + scaled.clamp(-1, _LARGEST_OUTPUT)).square()
        return self._low + self._span.nan_to_num(posinf=0) * scaled

    def _scale(self, rates: Tensor, anchor: Tensor) -> Tensor:
        if self._anchored:
            return ((rates / anchor).sqrt() - 1).clamp(max=_LARGEST_INPUT)
        return (rates - self._low) / self._span


def by_day(values: Floats) -> Tensor:
    """[member, window, day, feature] as [member, day, window, feature]."""
    return torch.from_numpy(values).transpose(1, 2)
