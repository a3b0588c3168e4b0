"""The prior's weights, and the quantiles that they give. NumPy is enough for that."""

import datetime as dt
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Final, Self

import numpy as np
from scipy.special import expit

from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES, Trend
from epitide.panel import Floats, row_products
from epitide.vocabulary import MEDIAN

FOLDER: Final = Path(__file__).parent / "weights"
LAYERS: Final = 4
# For each week ahead: the centre's shift, and for each side the stretch of its body and of its tail.
OUTPUTS: Final = 5
GAPS: Final = np.diff(STANDARD_QUANTILES[MEDIAN:])
TAILWARD: Final = np.linspace(0, 1, MEDIAN)


@dataclass(frozen=True)
class Network:
    """Several networks, on the first axis of each array. `seen_until` is the last date in what they learned from."""

    arrays: dict[str, Floats]
    seen_until: dt.date

    @classmethod
    def load(cls, file: Path) -> Self:
        with np.load(file, allow_pickle=False) as saved:
            arrays = {name: saved[name].astype(np.float32) for name in saved.files if name != "seen_until"}
            return cls(arrays, saved["seen_until"].item())

    def save(self, file: Path) -> None:
        arrays = {name: array.astype(np.float16) for name, array in self.arrays.items()}
        np.savez_compressed(file, allow_pickle=False, seen_until=np.datetime64(self.seen_until), **arrays)

    def changes(self, inputs: Floats, trend: Trend) -> Floats:
        """[window, week ahead, level]: the mean of the networks' quantiles of the log change."""
        hidden = inputs
        for layer in range(LAYERS):
            summed = row_products(hidden, self.arrays[f"weight{layer}"]) + self.arrays[f"bias{layer}"]
            hidden = summed * expit(summed) + (hidden if 0 < layer < LAYERS - 1 else 0)
        shift, *sides = np.split(summed[..., None], OUTPUTS, axis=2)
        below, above = (
            trend.spread[..., None] * np.cumsum(GAPS * np.exp(np.clip(body + tail * TAILWARD, -4, 3)), axis=-1)
            for body, tail in (sides[:2], sides[2:])
        )
        centre = trend.centre[..., None] + shift * np.sqrt(trend.spread[..., None])
        return np.asarray(np.concatenate([centre - below[..., ::-1], centre, centre + above], axis=-1).mean(axis=0))


@cache
def shipped() -> list[Network]:
    return sorted(map(Network.load, FOLDER.glob("*.npz")), key=lambda network: network.seen_until)


def newest_before(origin: dt.date) -> Network:
    """So that a backtest is no better informed than a forecast could have been. The oldest saw only simulations."""
    return [network for network in shipped() if network.seen_until < origin][-1]
