"""Which weights a network has, who owns each, and how they start.

They are kept in two flat arrays, [member, weight] and [group, weight], so that stepping, clipping or saving all of
them is one operation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from typing import Final

import numpy as np

from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.panel import Floats

RATES: Final = 3
GATES: Final = 4
_SHARED_BLOCKS: Final = ("shared_stack", "shared_encoder", "shared_decoder")


@dataclass(frozen=True)
class Weight:
    """Named `block.part`. It starts from a normal draw."""

    name: str
    shape: tuple[int, ...]
    mean: float = 0.0
    sd: float = 0.0

    @property
    def size(self) -> int:
        return prod(self.shape)

    def draw(self, random: np.random.Generator) -> Floats:
        values = random.normal(self.mean, self.sd, self.size)
        return values.clip(0, 1) if self.name.endswith("combine.weight") else values


def layout(settings: NetworkSettings, covariates: int, flags: int) -> tuple[list[Weight], list[Weight]]:
    """The weights that each member owns, and those that its group does."""
    private: list[Weight] = []
    shared: list[Weight] = []
    for weight in _weights(settings, RATES + covariates + flags, RATES + flags):
        is_shared = settings.variant == "all_shared" or weight.name.startswith(_SHARED_BLOCKS)
        (shared if is_shared else private).append(weight)
    return private, shared


def draw(weights: Sequence[Weight], random: np.random.Generator) -> Floats:
    return np.concatenate([np.empty(0), *(weight.draw(random) for weight in weights)], dtype=np.float32)


def _weights(settings: NetworkSettings, past_inputs: int, future_inputs: int) -> Iterator[Weight]:
    private_inputs = shared_inputs = past_inputs
    if settings.has_convolutions:
        channels, kernel = settings.channels, settings.shared_kernel
        yield from _stack("private_stack", past_inputs, channels, settings.private_depth, settings.private_kernel)
        yield from _stack("adapter", past_inputs, channels, settings.adapter_depth, kernel)
        adapted = channels if settings.adapter_depth else past_inputs
        yield from _stack("shared_stack", adapted, channels, settings.shared_depth, kernel)
        yield Weight("past_combine.weight", (1, channels), settings.past_combine_mean, settings.past_combine_sd)
        private_inputs, shared_inputs = 2 * channels, channels

    state = settings.private_state
    yield from _lstms("private", private_inputs, future_inputs, state)
    if settings.has_shared_branch:
        yield from _lstms("shared", shared_inputs, future_inputs, settings.shared_state)
        yield from _stack("precombine", settings.shared_state, settings.shared_state, settings.precombine_depth)
        yield Weight("head_combine.weight", (1, state), settings.head_combine_mean, settings.head_combine_sd)
        state += settings.shared_state

    yield from _stack("reducer", state, state, settings.reducer_depth - 1)
    yield Weight("output.weight", (state, RATES), sd=_sd(state))
    yield Weight("output.bias", (1, RATES))


def _stack(block: str, inputs: int, outputs: int, depth: int, kernel: int = 1) -> Iterator[Weight]:
    """A linear layer is a convolution whose kernel is 1."""
    widths = [inputs, *[max(inputs, outputs)] * (depth - 1), outputs] if depth else []
    for layer, (before, after) in enumerate(pairwise(widths)):
        yield Weight(f"{block}.{layer}.weight", (kernel, before, after), sd=_sd(kernel * before))
        yield Weight(f"{block}.{layer}.bias", (1, after))
        if before == after:
            yield Weight(f"{block}.{layer}.gain", (1, 1), mean=1)


def _lstms(branch: str, past_inputs: int, future_inputs: int, state: int) -> Iterator[Weight]:
    for block, inputs in ((f"{branch}_encoder", past_inputs), (f"{branch}_decoder", future_inputs)):
        yield Weight(f"{block}.input", (inputs, GATES, state), sd=_sd(min(inputs, state)))
        yield Weight(f"{block}.recurrent", (state, GATES, state), sd=_sd(state))
        yield Weight(f"{block}.bias", (1, GATES, state))
        yield Weight(f"{block}.cell", (1, state))
    yield Weight(f"{branch}_encoder.hidden", (1, state))


def _sd(inputs: int) -> float:
    return float(inputs**-0.5)
