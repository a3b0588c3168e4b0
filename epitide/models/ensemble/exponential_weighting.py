"""Normalised exponential weighting of forecasts, and the search for its learning rate (Maaliw and others' lambda)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import numpy.typing as npt

from epitide.panel import Floats

RATES: Final = tuple(tenths / 10 for tenths in range(11))


@dataclass(frozen=True)
class Weighting:
    """`weights` is [member], after the last round. `rmse` is the error that `rate` gave in the search."""

    rate: float
    weights: Floats
    rmse: float


def exponential_weights(summed_losses: npt.ArrayLike, rate: float) -> Floats:
    """softmax(-rate * loss) over the last axis.

    A member whose loss is NaN or infinite gets no weight. Where that is true of every member, all weights are 0.
    """
    if not 0 <= rate < np.inf:
        raise ValueError(f"The learning rate must be 0 or more, not {rate}.")
    losses = np.asarray(summed_losses, dtype=float)
    present = np.isfinite(losses)
    least = np.min(losses, axis=-1, keepdims=True, where=present, initial=np.inf)
    shares = np.exp(-rate * np.subtract(losses, least, where=present, out=np.zeros_like(losses))) * present
    # The best member's share is 1, so the floor only acts where there is no member.
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True).clip(min=1))


def search_rate(forecasts: Floats, observed: Floats, delay: int = 1, rates: Sequence[float] = RATES) -> Weighting:
    """The rate whose weighted mean has the least RMSE, for [round, target, member] forecasts of [round, target].

    Rounds are in time order, and a round's outcomes are known `delay` rounds later. Each is combined with weights from
    the rounds known by then: judged on its own losses, the highest rate would nearly always win. A target that lacks
    its outcome or any forecast is left out, and a tie goes to the earlier rate.

    The loss is the squared error, so scale the values to about [0, 1]: raw counts give one member all the weight.
    """
    if delay < 1:
        raise ValueError(f"The delay must be at least one round, not {delay}.")
    errors = forecasts - observed[..., None]
    complete = np.isfinite(errors).all(axis=-1, keepdims=True)
    errors = np.where(complete, errors, 0)
    losses = np.square(errors).sum(axis=1)
    known_losses = np.pad(losses.cumsum(axis=0), ((delay, 0), (0, 0)))[: len(losses)]

    def rmse(rate: float) -> float:
        combined = (errors * exponential_weights(known_losses, rate)[:, None]).sum(axis=-1)
        return float(np.sqrt(np.square(combined).sum() / max(int(complete.sum()), 1)))

    best = min(rates, key=rmse)
    return Weighting(best, exponential_weights(losses.sum(axis=0), best), rmse(best))
