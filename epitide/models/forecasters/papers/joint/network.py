"""The networks of many members, run side by side. Sequences are [member, day, window, feature].

The weights are kept in two flat arrays, [member, weight] and [group, weight], so that stepping, clipping or saving all
of them is one operation.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from typing import Final

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from epitide.models.forecasters.papers.joint.settings import Activation, NetworkSettings
from epitide.panel import Floats

RATES: Final = 3
GATES: Final = 4
_SHARED_BLOCKS: Final = ("shared_stack", "shared_encoder", "shared_decoder")

_ACTIVATIONS: Final[dict[Activation, Callable[[Tensor], Tensor]]] = {
    "relu": torch.relu,
    "leaky_relu": functional.leaky_relu,
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "selu": torch.selu,
}
# The logit of the share of its cell that an untrained LSTM keeps each day. At 0 it would forget within days.
_FORGET_BIAS: Final = 1.5
# Errors in rates compound, so training must start near the anchor and move away from it in small steps.
_ANCHORED_OUTPUT: Final = 0.05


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


def by_name(weights: Sequence[Weight], flat: Tensor) -> dict[str, Tensor]:
    """Views of [member, weight]."""
    parts = flat.split_with_sizes([weight.size for weight in weights], dim=1) if weights else ()
    return {weight.name: part.view(len(flat), *weight.shape) for weight, part in zip(weights, parts, strict=True)}


class Network:
    """`weights` has a row for each member, in which a shared weight is repeated.

    `gains`, [member, window, 1] by block, multiply a block's output. They are there to measure what it contributes.
    """

    def __init__(
        self, settings: NetworkSettings, weights: Mapping[str, Tensor], gains: Mapping[str, Tensor] | None = None
    ) -> None:
        self._settings, self._weights, self._gains = settings, weights, gains or {}
        self._branches = ("private", "shared") if settings.has_shared_branch else ("private",)
        self._states = [settings.private_state, settings.shared_state][: len(self._branches)]

    def __call__(self, past: Tensor, flags: Tensor, observed: Tensor | None = None) -> Tensor:
        """Scaled rates for the days of `flags`.

        The first features of `past` are the rates. Each step is fed the day before's: `observed` ones if given, and
        otherwise its own.
        """
        hidden = self._encode(self._represent(past if self._settings.encode_last_day else past[:, :-1]))
        cell = self._initial("decoder.cell")
        from_rates, from_flags = self._joined("decoder.input").split_with_sizes([RATES, flags.shape[-1]], dim=1)
        recurrent = torch.cat([from_rates, self._joined("decoder.recurrent", sum(self._states))], dim=1)
        rates, forecast = past[:, -1, :, :RATES], []
        for day, gates in enumerate(self._gates("decoder", flags, from_flags)):
            hidden, cell = _lstm_step(torch.baddbmm(gates, torch.cat([rates, hidden], dim=-1), recurrent), cell)
            forecast.append(self._head(cell))
            rates = forecast[-1] if observed is None else observed[:, day]
        return torch.stack(forecast, dim=1)

    def _represent(self, past: Tensor) -> Tensor:
        if not self._settings.has_convolutions:
            return past
        activation = self._settings.convolution_activation
        private = self._stack("private_stack", past, activation)
        shared = self._stack("shared_stack", self._stack("adapter", past, activation), activation)
        return torch.cat([self._weights["past_combine.weight"][:, None] * private, shared], dim=-1)

    def _encode(self, features: Tensor) -> Tensor:
        hidden = self._initial("encoder.hidden").expand(-1, features.shape[2], -1)
        cell, recurrent = self._initial("encoder.cell"), self._joined("encoder.recurrent", sum(self._states))
        for gates in self._gates("encoder", features, self._joined("encoder.input", features.shape[-1])):
            hidden, cell = _lstm_step(torch.baddbmm(gates, hidden, recurrent), cell)
        return self._gained_branches("encoder", hidden)

    def _head(self, cell: Tensor) -> Tensor:
        settings, features = self._settings, self._gained_branches("decoder", cell)
        if settings.has_shared_branch:
            private, shared = features.split_with_sizes(self._states, dim=-1)
            if settings.precombine_depth:
                shared = self._stack("precombine", shared[:, None], settings.linear_activation)[:, 0]
            features = torch.cat([self._weights["head_combine.weight"] * private, shared], dim=-1)
        if settings.reducer_depth > 1:
            features = self._stack("reducer", features[:, None], settings.linear_activation)[:, 0]
        size = _ANCHORED_OUTPUT if settings.scale == "anchored" else 1
        return torch.baddbmm(
            self._weights["output.bias"], features, self._weights["output.weight"], beta=size, alpha=size
        )

    def _stack(self, block: str, features: Tensor, activation: Activation) -> Tensor:
        layer = 0
        while (kernel := self._weights.get(f"{block}.{layer}.weight")) is not None:
            output = _ACTIVATIONS[activation](_convolve(features, kernel, self._weights[f"{block}.{layer}.bias"]))
            if (gain := self._weights.get(f"{block}.{layer}.gain")) is not None:
                output = _ACTIVATIONS[self._settings.residual_activation](features + gain[:, None] * output)
            features, layer = output, layer + 1
        return features * self._gains[block][:, None] if block in self._gains else features

    def _gates(self, stage: str, features: Tensor, weight: Tensor) -> Sequence[Tensor]:
        """What each day's inputs add to the gates, [member, window, gate] by day."""
        forget = (torch.arange(GATES) == 1).repeat_interleave(sum(self._states))
        bias = self._joined(f"{stage}.bias") + _FORGET_BIAS * forget
        return torch.baddbmm(bias, features.flatten(1, 2), weight).view(*features.shape[:3], -1).unbind(1)

    def _joined(self, part: str, inputs: int | None = None) -> Tensor:
        """Both branches' weights as those of one LSTM, which halves the number of operations.

        The private branch reads the first of `inputs` and the shared branch the last. Zeros keep them apart.
        """
        blocks = []
        for branch in self._branches:
            weight = self._weights[f"{branch}_{part}"]
            unread = (inputs or weight.shape[1]) - weight.shape[1]
            blocks.append(functional.pad(weight, (0, 0, 0, 0, *((0, unread) if branch == "private" else (unread, 0)))))
        return torch.cat(blocks, dim=-1).flatten(2)

    def _initial(self, part: str) -> Tensor:
        return torch.cat([self._weights[f"{branch}_{part}"] for branch in self._branches], dim=-1)

    def _gained_branches(self, stage: str, state: Tensor) -> Tensor:
        if not self._gains:
            return state
        parts = zip(self._branches, state.split_with_sizes(self._states, dim=-1), strict=True)
        return torch.cat([part * self._gains[f"{branch}_{stage}"] for branch, part in parts], dim=-1)


def _convolve(features: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    """A causal convolution over days. `kernel` is [member, tap, input, output], and its last tap reads today."""
    days, taps = features.shape[1], kernel.shape[1]
    padded = functional.pad(features, (0, 0, 0, 0, taps - 1, 0))
    output = bias
    for tap, weight in enumerate(kernel.unbind(1)):
        output = torch.baddbmm(output, padded[:, tap : tap + days].flatten(1, 2), weight)
    return output.view(*features.shape[:3], -1)


def _lstm_step(gates: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
    """The hidden and cell states. One sigmoid serves all four gates, as tanh(x / 2) = 2 sigmoid(x) - 1."""
    enter, forget, candidate, leave = gates.sigmoid().chunk(GATES, dim=-1)
    cell = torch.addcmul(forget * cell, enter, candidate - 0.5, value=2)
    return leave * cell.tanh(), cell
