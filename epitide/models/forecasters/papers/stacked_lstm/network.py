"""LSTM layers under one dense layer, trained and run on one thread so that results repeat bit for bit."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

import numpy as np
import torch
from torch import Tensor, nn

from epitide.models.forecasters.papers.stacked_lstm.recipe import Layout, Recipe, examples, ranges_of, scale_of
from epitide.models.forecasters.torch_support import AdamW, one_thread
from epitide.models.limits import check_deadline
from epitide.panel import Floats

FEWEST_EXAMPLES: Final = 20


class Stack(nn.Module):
    """A bidirectional layer passes on both directions side by side."""

    def __init__(self, units: Sequence[int], bidirectional_layers: int, outputs: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList()
        width = 1
        for depth, size in enumerate(units):
            both_ways = depth < bidirectional_layers
            self.layers.append(nn.LSTM(width, size, batch_first=True, bidirectional=both_ways))
            width = size * (1 + both_ways)
        self.dense = nn.Linear(width, outputs)

    @torch.no_grad()
    def initialise(self, generator: torch.Generator) -> None:
        """Keras' scheme, from a generator of its own because threads share torch's. The first outputs are all 0."""
        for name, weights in self.layers.named_parameters():
            if "weight_ih" in name:
                nn.init.xavier_uniform_(weights, generator=generator)
            elif "weight_hh" in name:
                nn.init.orthogonal_(weights, generator=generator)
            else:
                # The second quarter is the forget gate. Each gate has two biases, so it starts at 1.
                weights.zero_().view(4, -1)[1] = 0.5
        for weights in self.dense.parameters():
            weights.zero_()

    def arrays(self) -> dict[str, Floats]:
        return {name: weights.numpy().copy() for name, weights in self.state_dict().items()}

    def forward(self, windows: Tensor, dropout: float = 0, generator: torch.Generator | None = None) -> Tensor:
        """[window, period] gives [window, output]."""
        sequence = windows[..., None]
        for depth, layer in enumerate(self.layers):
            sequence, (last_states, _) = layer(_drop(sequence, dropout if depth else 0, generator))
        # A backward direction ends at the first period, so the sequence's last period would miss what it has read.
        outputs: Tensor = self.dense(_drop(last_states.transpose(0, 1).flatten(1), dropout, generator))
        return outputs


def _drop(values: Tensor, share: float, generator: torch.Generator | None) -> Tensor:
    return values * (torch.rand(values.shape, generator=generator) >= share) / (1 - share) if share else values


@one_thread()
def train(
    values: Floats, signal: str, recipe: Recipe, layout: Layout, seed: int
) -> tuple[dict[str, Floats], dict[str, Any]] | None:
    """One network's arrays and its curves for [series, date] values, or None if they hold too few windows.

    Losses are by epoch: in training with dropout, and on held-out data if there is any. Epochs count from 1.
    """
    random, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    ranges, cut = ranges_of(values), round(values.shape[1] * (1 - recipe.validation_share))
    inputs, targets = map(_tensor, examples(values[:, :cut], ranges, recipe, layout, random))
    if len(inputs) < FEWEST_EXAMPLES:
        return None
    held_inputs, held_targets = map(_tensor, examples(values[:, cut - layout.window :], ranges, recipe, layout, random))

    stack = Stack(recipe.units_for(signal), recipe.bidirectional_layers, layout.outputs)
    stack.initialise(generator)
    optimiser = AdamW(stack.parameters(), weight_decay=0)
    kept, kept_epoch = stack.arrays(), 0
    training_loss: list[float] = []
    validation_loss: list[float] = []
    for epoch in range(1, recipe.epochs + 1):
        batches = torch.split(torch.randperm(len(inputs), generator=generator), recipe.batch)
        losses, sizes = [], []
        for batch in batches[: recipe.batches_per_epoch or None]:
            check_deadline()
            loss = _loss(stack(inputs[batch], recipe.dropout, generator), targets[batch], recipe)
            torch.autograd.backward(loss)
            optimiser.step(recipe.learning_rate)
            losses.append(loss.item())
            sizes.append(len(batch))
        training_loss.append(float(np.average(losses, weights=sizes)))
        if len(held_inputs):
            with torch.no_grad():
                validation_loss.append(_loss(stack(held_inputs), held_targets, recipe).item())
        if not validation_loss or validation_loss[-1] <= min(validation_loss):
            kept, kept_epoch = stack.arrays(), epoch
        elif epoch - kept_epoch == recipe.patience:
            break
    return kept, {"training_loss": training_loss, "validation_loss": validation_loss, "kept_epoch": kept_epoch}


@one_thread()
def forecast(
    arrays: Mapping[str, Floats],
    signal: str,
    recipe: Recipe,
    layout: Layout,
    windows: Floats,
    ranges: Floats,
    steps: int,
) -> Floats:
    """[window, step]: what follows each of `windows`, whose series had the [window, 2] `ranges` in training."""
    stack = Stack(recipe.units_for(signal), recipe.bidirectional_layers, layout.outputs)
    stack.load_state_dict({name: _tensor(array) for name, array in arrays.items()})
    paths = windows
    while paths.shape[1] < layout.window + steps:
        scale = scale_of(recipe, layout, paths[:, -layout.window :], ranges)
        with torch.no_grad():
            paths = np.hstack([paths, scale.restore(stack(_tensor(scale.inputs)).numpy())])
    return paths[:, layout.window : layout.window + steps]


def _loss(outputs: Tensor, targets: Tensor, recipe: Recipe) -> Tensor:
    known = ~targets.isnan()
    errors = (outputs - targets.nan_to_num()) * known
    return (errors.square() if recipe.loss == "squared" else errors.abs()).sum() / known.sum()


def _tensor(values: Floats) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
