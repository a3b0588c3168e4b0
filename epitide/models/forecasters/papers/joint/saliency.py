"""What a trained network's forecast depends on, by Captum's saliency: the size of a gradient."""

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.papers.joint.forecasting import trained_weights
from epitide.models.forecasters.papers.joint.groups import Members
from epitide.models.forecasters.papers.joint.network import Network
from epitide.models.forecasters.papers.joint.scaling import Scaled
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.joint.weights import RATES
from epitide.models.forecasters.papers.joint.windows import Inputs
from epitide.models.forecasters.papers.sird import rates
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.torch_support import one_thread
from epitide.panel import Floats


@one_thread()
def attribute(
    settings: NetworkSettings, members: Members, covariates: Covariates, inputs: Inputs
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each member's saliency by input and by block, for the horizon's mean scaled rates, summed over the three.

    An input's is summed over its days, and is zero if it is hidden from the member. A block's is for a gain of 1 on
    its output, so it does not depend on the block's width or scale.
    """
    from captum.attr import Saliency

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
    return dict(zip(names, by_input.T, strict=True)), dict(zip(blocks, gains.sum(axis=1).T, strict=True))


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
