"""Running the members' networks, for any number of days."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.papers.joint.groups import Members
from epitide.models.forecasters.papers.joint.network import Network, by_name
from epitide.models.forecasters.papers.joint.projection import project
from epitide.models.forecasters.papers.joint.scaling import Scaled
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.joint.weights import layout
from epitide.models.forecasters.papers.joint.windows import HORIZON, Inputs, days_up_to, recent_days
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments
from epitide.models.forecasters.torch_support import one_thread
from epitide.panel import Floats, Ints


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
