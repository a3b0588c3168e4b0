"""What the torch models share in training."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.optim.adamw import adamw


@contextmanager
def one_thread() -> Iterator[None]:
    """So that results repeat bit for bit."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class AdamW:
    """`torch.optim`'s classes import torch's compiler, which takes seconds; this does not."""

    def __init__(self, parameters: Iterable[Tensor], weight_decay: float) -> None:
        self._weight_decay = weight_decay
        self._states = [
            (weights, torch.zeros_like(weights), torch.zeros_like(weights), torch.zeros(())) for weights in parameters
        ]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply the gradients, and clear them."""
        due = [(weights, weights.grad, *rest) for weights, *rest in self._states if weights.grad is not None]
        parameters, gradients, means, squares, steps = map(list, zip(*due, strict=True))
        adamw(
            parameters,
            gradients,
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=rate,
            weight_decay=self._weight_decay,
            eps=1e-8,
            maximize=False,
        )
        for weights in parameters:
            weights.grad = None
