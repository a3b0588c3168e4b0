"""The trend of a monthly count: its newest month against the one before, allowing for the series' own noise."""

from typing import Final

import numpy as np
from scipy.special import ndtr

from epitide.models.history import recent
from epitide.panel import Floats, known_median

_MONTHS_READ: Final = 36
_FEWEST_CASES: Final = 10
# The median square of a second difference of independent normal errors, over their variance.
_MEDIAN_SQUARE: Final = 6 * 0.455


def growth_probability(counts: Floats) -> tuple[Floats, dict[int, str]]:
    """[region]: the probability that the expected count has risen, or NaN with a reason by row."""
    months = recent(counts, _MONTHS_READ)
    logs, pair = np.log(months + 0.5), months[:, -2:]
    noise = known_median(np.diff(logs, n=2, axis=1) ** 2) / _MEDIAN_SQUARE
    variance = np.maximum(2 * noise, (1 / (pair + 0.5)).sum(axis=1))
    probability = ndtr((logs[:, -1] - logs[:, -2]) / np.sqrt(variance))
    faults = {
        "has too few recent months": np.isnan(probability),
        "has too few counts in its last two months": pair.sum(axis=1) < _FEWEST_CASES,
        "has no count for the last two months": np.isnan(counts[:, -2:]).all(axis=1),
    }
    reasons = {row: reason for reason, rows in faults.items() for row in np.flatnonzero(rows).tolist()}
    probability[list(reasons)] = np.nan
    return probability, reasons
