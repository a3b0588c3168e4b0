"""The networks' arithmetic against torch's, whose forward pass here is the one that released models were fitted by."""

import numpy as np
import pytest
import torch
from torch.nn.functional import pad, silu

from epitide.models.forecasters import torch_support
from epitide.models.forecasters.pooled.network import AdamW, Networks
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES
from epitide.vocabulary import MEDIAN


def torch_forward(weights, features, centre, spread):
    hidden = silu(features @ weights["weight0"] + weights["bias0"])
    hidden = silu(hidden @ weights["weight1"] + weights["bias1"])
    outputs = hidden @ weights["weight2"] + weights["bias2"] + features @ weights["shortcut"]
    shift, below, above = (0.5 * outputs).chunk(3, dim=-1)
    terms = [centre + shift * spread.sqrt(), spread * below.clamp(-4, 3).exp(), spread * above.clamp(-4, 3).exp()]
    gaps = torch.tensor(np.diff(STANDARD_QUANTILES[MEDIAN:]), dtype=torch.float32)
    down, up = (gaps * weights["spacing"].exp()).cumsum(dim=-1).unbind(dim=1)
    lower, upper = pad(-down.flip(-1), (0, MEDIAN + 1)), pad(up, (MEDIAN + 1, 0))
    return torch.stack(terms, dim=-1) @ torch.stack([torch.ones_like(lower), lower, upper], dim=1)[:, None]


@pytest.mark.parametrize("scale", [0.2, 1.5], ids=["ordinary", "beyond the limits"])
def test_quantiles_and_gradients_are_those_of_torch(scale):
    random = np.random.default_rng(0)
    shapes = Networks.untrained(3, np.ones(7, bool), 5, 4, random).weights
    networks = Networks({name: random.normal(0, scale, array.shape) for name, array in shapes.items()})
    given = random.normal(size=(3, 9, 7)), random.normal(size=(3, 9, 4)), random.uniform(0.1, 1, (3, 9, 4))
    weights = {name: torch.tensor(array, requires_grad=True) for name, array in networks.weights.items()}

    made, expected = networks.forward(*given), torch_forward(weights, *map(torch.tensor, given))
    np.testing.assert_allclose(made.quantiles, expected.detach().numpy(), rtol=1e-8, atol=1e-10)

    of_quantiles = random.normal(size=made.quantiles.shape)
    expected.backward(torch.tensor(of_quantiles))
    gradients = networks.gradients(made, of_quantiles)
    for name, weight in weights.items():
        np.testing.assert_allclose(gradients[name], weight.grad.numpy(), rtol=1e-7, atol=1e-9, err_msg=name)


def test_the_optimiser_takes_the_steps_of_torch():
    random = np.random.default_rng(0)
    own = random.normal(size=6)
    theirs = torch.tensor(own, requires_grad=True)
    optimiser, reference = AdamW({"only": own}, 0.5), torch_support.AdamW([theirs], 0.5)
    for rate in (0.1, 0.05, 0.02, 0.2):
        gradient = random.normal(size=6)
        theirs.grad = torch.tensor(gradient)
        optimiser.step({"only": gradient}, rate)
        reference.step(rate)
    np.testing.assert_allclose(own, theirs.detach().numpy(), rtol=1e-6)
