"""Fictional regions."""

import numpy as np
import pandas as pd

_PLACES = (
    ("AMB", "Amber Metropolis", 6_400_000),
    ("BRA", "Bramble Coast", 2_900_000),
    ("CLO", "Clockwork Valley", 1_700_000),
    ("DRA", "Dragonfly Delta", 950_000),
    ("EMB", "Ember Highlands", 520_000),
    ("FAB", "Fable Plains", 280_000),
    ("GOS", "Gossamer Lakes", 130_000),
    ("HAL", "Halcyon Isles", 45_000),
)


def invent_regions(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The named places first, then numbered districts of 10,000 to 3 million people."""
    numbers = range(len(_PLACES) + 1, count + 1)
    sizes = np.round(10 ** rng.uniform(4, 6.5, len(numbers)), -2).astype(int)
    districts = [
        (f"D{number:04d}", f"Fictional District {number}", size) for number, size in zip(numbers, sizes, strict=True)
    ]
    return pd.DataFrame([*_PLACES[:count], *districts], columns=["region", "name", "population"])
