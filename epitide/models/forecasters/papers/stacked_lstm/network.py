"""LSTM layers under one dense layer."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from epitide.panel import Floats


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

    def load(self, arrays: Mapping[str, Floats]) -> None:
        self.load_state_dict({name: torch.from_numpy(np.array(array)) for name, array in arrays.items()})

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
