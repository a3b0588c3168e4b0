"""Several small networks, held in batched arrays so that they cost little more than one.

Their gradients are written out in NumPy, because importing torch would take longer than training them does.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Final, Self

import numpy as np

from epitide.models.forecasters.windows.features import Features
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES, Trend
from epitide.models.limits import check_deadline
from epitide.panel import Flags, Floats, Ints, row_products
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

# Brings an ordinary weekly change to the order of 1.
CHANGE_GAIN = 4.0

LAYERS = 3
# Of the log of the factor by which a network stretches a spread.
STRETCH_LIMITS = (-4, 3)

BATCH = 64
WEIGHT_DECAY = 1.0
GROUP_DROPOUT = 0.25
JITTER = 0.35

_GAPS: Final = np.diff(STANDARD_QUANTILES[MEDIAN:]).astype(np.float32)
_LEVELS: Final = np.array(QUANTILE_LEVELS, dtype=np.float32)
# Drawing normal values would take a third of a step, so each step reads a random stretch of this many.
_SPARE_NOISE: Final = 2**18


@dataclass(frozen=True)
class Inputs:
    """`values` is [window, feature]. Related features share a number in `groups`; the series' own course is 0."""

    values: Floats
    groups: Ints

    @classmethod
    def of(cls, features: Features) -> Self:
        own, *others = (CHANGE_GAIN * block for block in features.changes.values())
        context = [features.conditions, CHANGE_GAIN * features.season, features.year]
        blocks = [np.hstack([own, features.noisiness]), *others, *context]
        groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return cls(np.hstack(blocks).astype(np.float32), groups)


@dataclass(frozen=True)
class Pass:
    """`quantiles` is [network, window, lead, level]. The rest is what their gradients need.

    `layers` holds each layer's input, and `gates` the sigmoids that made the hidden ones. `terms` is
    [network, window, lead, 3]: the centre and the two spreads. `slopes` is how each moves with the networks' outputs.
    """

    quantiles: Floats
    layers: list[Floats]
    gates: list[Floats]
    terms: Floats
    slopes: Floats


@dataclass(frozen=True)
class Networks:
    """Each network corrects a trend: it moves the centre, and stretches the spread below it and above it.

    The quantiles' spacing is learned once for all windows, and is positive, so they cannot cross.
    """

    weights: Mapping[str, Floats]

    @classmethod
    def untrained(cls, count: int, seen: Flags, width: int, leads: int, random: np.random.Generator) -> Self:
        """Networks that return the trend unchanged. They ignore a feature that is not `seen` until they train on it."""
        features = len(seen)
        arrays = {"shortcut": np.zeros((count, features, 3 * leads)), "spacing": np.zeros((count, 2, MEDIAN))}
        for layer, (inputs, outputs) in enumerate(pairwise([features, *[width] * (LAYERS - 1), 3 * leads])):
            scale = inputs**-0.5 if layer < LAYERS - 1 else 0.0
            arrays[f"weight{layer}"] = random.normal(0, scale, (count, inputs, outputs))
            arrays[f"bias{layer}"] = np.zeros((count, 1, outputs))
        arrays["weight0"][:, ~seen] = 0
        return cls({name: array.astype(np.float32) for name, array in arrays.items()})

    def __len__(self) -> int:
        return len(self.weights["shortcut"])

    def forward(
        self, features: Floats, centre: Floats, spread: Floats, times: Callable[[Floats, Floats], Floats] = np.matmul
    ) -> Pass:
        """From [network, window, feature] and the trend's [network, window, lead]. All can share the same windows."""
        layers, gates = [features], list[Floats]()
        for layer in range(LAYERS):
            summed = times(layers[-1], self.weights[f"weight{layer}"]) + self.weights[f"bias{layer}"]
            if layer < LAYERS - 1:
                gates.append(0.5 + 0.5 * np.tanh(0.5 * summed))
                layers.append(summed * gates[-1])
        shift, *sides = np.split(0.5 * (summed + times(features, self.weights["shortcut"])), 3, axis=-1)
        limited = [side.clip(*STRETCH_LIMITS) for side in sides]
        spreads = [spread * np.exp(side) for side in limited]
        root = np.broadcast_to(np.sqrt(spread), shift.shape)
        slopes = [root, *(one * (side == held) for one, side, held in zip(spreads, sides, limited, strict=True))]
        terms = np.stack([centre + shift * root, *spreads], axis=-1)
        quantiles = times(terms.reshape(len(self), -1, 3), self._shapes()).reshape(*shift.shape, len(_LEVELS))
        return Pass(quantiles, layers, gates, terms, 0.5 * np.concatenate(slopes, axis=-1))

    def gradients(self, made: Pass, of_quantiles: Floats) -> dict[str, Floats]:
        """A loss's gradient for each array of weights, given its gradient for the quantiles."""
        flat = of_quantiles.reshape(len(self), -1, len(_LEVELS))
        of_shapes = _turned(made.terms.reshape(len(self), -1, 3)) @ flat
        outwards = np.stack([-of_shapes[:, 1, :MEDIAN][:, ::-1], of_shapes[:, 2, MEDIAN + 1 :]], axis=1)
        found = {"spacing": outwards[..., ::-1].cumsum(axis=-1)[..., ::-1] * self._gaps()}

        of_terms = (flat @ _turned(self._shapes())).reshape(made.terms.shape)
        of_summed = _turned(of_terms).reshape(made.slopes.shape) * made.slopes
        found["shortcut"] = _turned(made.layers[0]) @ of_summed
        for layer in reversed(range(LAYERS)):
            hidden = made.layers[layer]
            found[f"weight{layer}"] = _turned(hidden) @ of_summed
            found[f"bias{layer}"] = of_summed.sum(axis=1, keepdims=True)
            if layer:
                gate = made.gates[layer - 1]
                of_summed = (of_summed @ _turned(self.weights[f"weight{layer}"])) * (gate + hidden * (1 - gate))
        return found

    def _gaps(self) -> Floats:
        """[network, side, gap], from the median outwards."""
        return _GAPS * np.exp(self.weights["spacing"])

    def _shapes(self) -> Floats:
        """[network, 3, level]: what the centre, the lower spread and the upper spread each add to a quantile."""
        reach = self._gaps().cumsum(axis=-1)
        shapes = np.zeros((len(self), 3, len(_LEVELS)), dtype=reach.dtype)
        shapes[:, 0], shapes[:, 1, :MEDIAN], shapes[:, 2, MEDIAN + 1 :] = 1, -reach[:, 0, ::-1], reach[:, 1]
        return shapes


def _turned(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


class AdamW:
    """Adam with decoupled weight decay. It changes the weights in place."""

    def __init__(self, weights: Mapping[str, Floats], weight_decay: float) -> None:
        self._weights, self._weight_decay, self._steps = weights, weight_decay, 0
        self._moments = {name: np.zeros((2, *array.shape), array.dtype) for name, array in weights.items()}

    def step(self, gradients: Mapping[str, Floats], rate: float) -> None:
        self._steps += 1
        mean_share, root_share = 1 - 0.9**self._steps, (1 - 0.999**self._steps) ** 0.5
        for name, gradient in gradients.items():
            weights, (mean, square) = self._weights[name], self._moments[name]
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient * gradient - square)
            weights *= 1 - rate * self._weight_decay
            weights -= rate * root_share / mean_share * mean / (np.sqrt(square) + 1e-8 * root_share)


def train(
    start: Networks, inputs: Inputs, trend: Trend, changes: Floats, steps: int, rate: float, random: np.random.Generator
) -> Networks:
    """Minimise the pinball loss, which is the WIS on the log scale. Each network draws its own batches."""
    networks = Networks({name: array.copy() for name, array in start.weights.items()})
    values = _finite(inputs.values)
    by_lead = _finite(np.stack([trend.centre, trend.spread, changes, ~np.isnan(changes) / BATCH]))
    noise = JITTER * random.standard_normal(_SPARE_NOISE + len(networks) * BATCH * values.shape[1], dtype=np.float32)
    optimiser = AdamW(networks.weights, WEIGHT_DECAY)
    for step in range(steps):
        check_deadline()
        batch = random.integers(len(values), size=(len(networks), BATCH))
        centre, spread, observed, weights = by_lead.take(batch, axis=1)
        made = networks.forward(_blur(values.take(batch, axis=0), inputs.groups, noise, random), centre, spread)
        of_quantiles = ((made.quantiles > observed[..., None]) - _LEVELS) * weights[..., None]
        optimiser.step(networks.gradients(made, of_quantiles), rate * min(1, (step + 1) / 10, 2 * (1 - step / steps)))
    return networks


def run(networks: Networks, inputs: Inputs, trend: Trend) -> Floats:
    """Each network's quantiles of the change, [network, window, lead, level]."""
    return networks.forward(
        _finite(inputs.values), _finite(trend.centre), _finite(trend.spread), row_products
    ).quantiles


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values.astype(np.float32), copy=False)


def _blur(values: Floats, groups: Ints, noise: Floats, random: np.random.Generator) -> Floats:
    """Hide and jitter the features beyond the series' recent course.

    They would otherwise give away which past wave a window is from, and with it the answer. Hiding also prepares
    the networks for a covariate that stops.
    """
    kept = random.random((*values.shape[:2], groups.max() + 1), dtype=np.float32) >= GROUP_DROPOUT
    kept[..., 0] = True
    jitter = noise[random.integers(_SPARE_NOISE) :][: values.size].reshape(values.shape)
    return np.asarray((values + jitter * ((values != 0) & (groups > 0))) * kept.take(groups, axis=-1))
