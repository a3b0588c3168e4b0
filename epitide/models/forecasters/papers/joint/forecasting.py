"""Running the members' networks: what they read and give, their forecasts, and what those depend on."""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.papers.joint.anchor import project, recent_days
from epitide.models.forecasters.papers.joint.groups import Members
from epitide.models.forecasters.papers.joint.network import RATES, Network, by_name, layout
from epitide.models.forecasters.papers.joint.settings import HORIZON, NetworkSettings
from epitide.models.forecasters.papers.joint.windows import Inputs, days_up_to, pick
from epitide.models.forecasters.papers.sird import rates
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments
from epitide.models.forecasters.torch_support import one_thread
from epitide.panel import Floats, Ints

# On the anchored scale, 3 is a rate 16 times the anchor's, and 1 is 4 times.
_LARGEST_INPUT: Final = 3
_LARGEST_OUTPUT: Final = 1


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


def named_weights(
    settings: NetworkSettings, inputs: Inputs, private: Tensor, shared: Tensor, group: Ints
) -> Mapping[str, Tensor]:
    """Each member gets its group's shared weights, whose gradient is therefore the sum of the members'."""
    own, common = layout(settings, inputs.covariates.shape[-1], inputs.flags.shape[-1])
    return by_name(own, private) | by_name(common, shared.index_select(0, torch.tensor(group)))


def trained_weights(settings: NetworkSettings, members: Members, inputs: Inputs) -> Mapping[str, Tensor]:
    return named_weights(settings, inputs, torch.tensor(members.private), torch.tensor(members.shared), members.group)


@torch.no_grad()
def horizon_rates(settings: NetworkSettings, members: Members, inputs: Inputs) -> Tensor:
    """[member, day, window, 3] from each member's own `inputs`."""
    scaled = Scaled(settings, members, inputs)
    return scaled.to_rates(Network(settings, trained_weights(settings, members, inputs))(scaled.past, scaled.flags))


@one_thread()
def forecast_rates(
    settings: NetworkSettings,
    members: Members,
    compartments: Compartments,
    covariates: Covariates,
    ends: Ints,
    days: int,
) -> Floats:
    """[member, window, day, 3] for the `days` after each of [member, window] `ends`.

    Beyond the first horizon, covariates stay at their last known values.
    """
    past_days, rows = settings.past_days, members.region
    past = days_up_to(covariates.past[rows], ends, past_days)
    events = covariates.events[rows]

    def next_rates(recent: Compartments, elapsed: int) -> Floats:
        held = past[:, :, (elapsed + np.arange(past_days)).clip(max=past_days - 1)]
        flags = days_up_to(events, ends + elapsed + HORIZON, past_days + HORIZON)
        return horizon_rates(settings, members, Inputs.of(recent, held, flags)).transpose(1, 2).numpy().astype(float)

    return project(next_rates, recent_days(compartments[rows], ends, past_days), days)


@one_thread()
def attribute(
    settings: NetworkSettings, members: Members, compartments: Compartments, covariates: Covariates, ends: Ints
) -> dict[str, dict[str, float]]:
    """The saliency of `inputs` and of `blocks`, as means over the members' forecasts from [region, window] `ends`.

    It is Captum's: the size of the gradient of the horizon's mean scaled rates, summed over the three.
    An input's is summed over its days, and is zero if it is hidden from the member. A block's is for a gain of 1 on
    its output, so it does not depend on the block's width or scale.
    """
    from captum.attr import Saliency

    inputs = Inputs.at(compartments, covariates, ends, settings.past_days)
    inputs = pick(inputs, members.region, np.arange(ends.shape[1])[None])
    scaled, weights = Scaled(settings, members, inputs), trained_weights(settings, members, inputs)
    count, windows = inputs.rates.shape[:2]
    blocks = _blocks(settings)

    def mean_rates(past: Tensor, flags: Tensor, gains: Tensor) -> Tensor:
        network = Network(settings, weights, dict(zip(blocks, gains.chunk(len(blocks), dim=-1), strict=True)))
        return network(past, flags).mean(dim=(1, 2))

    given = (scaled.past, scaled.flags, torch.ones(count, windows, len(blocks)))
    arguments = tuple(tensor.clone().requires_grad_() for tensor in given)
    by_rate = [Saliency(mean_rates).attribute(arguments, target=rate) for rate in range(RATES)]
    past, flags, gains = (torch.stack(parts).sum(dim=0).detach().numpy() for parts in zip(*by_rate, strict=True))

    seen = np.isfinite(members.span)
    seen[:, :RATES] = True
    by_input = np.concatenate(
        [past.sum(axis=(1, 2)) * seen, flags.sum(axis=(1, 2)) * seen[:, seen.shape[1] - flags.shape[-1] :]], axis=1
    )
    names = [*rates.RATES, *covariates.names, *(f"{name} (ahead)" for name in covariates.event_names)]

    def means(labels: Sequence[str], summed: Floats) -> dict[str, float]:
        return {label: float(values.mean() / windows) for label, values in zip(labels, summed.T, strict=True)}

    return {"inputs": means(names, by_input), "blocks": means(blocks, gains.sum(axis=1))}


def _blocks(settings: NetworkSettings) -> list[str]:
    convolutions, branch = settings.has_convolutions, settings.has_shared_branch
    present = {
        "private_stack": convolutions,
        "adapter": convolutions and settings.adapter_depth > 0,
        "shared_stack": convolutions,
        "private_encoder": True,
        "shared_encoder": branch,
        "private_decoder": True,
        "shared_decoder": branch,
    }
    return [block for block, is_present in present.items() if is_present]
