"""The weighted mean of members' quantiles, level by level."""

import numpy as np

from epitide.panel import Floats
from epitide.vocabulary import Kind


def to_scale(values: Floats, kind: Kind) -> Floats:
    """Counts and levels are combined as log(1 + x), so that one runaway member cannot dominate.

    Rates stay as they are, because adding 1 would make the result depend on their unit.
    """
    return values if kind == "rate" else np.log1p(values)


def from_scale(values: Floats, kind: Kind) -> Floats:
    return values if kind == "rate" else np.expm1(values)


def weighted_mean(quantiles: Floats, weights: Floats) -> Floats:
    """Combine [member, ..., level] by [member, ...] weights, shared out among the members present. NaN without any."""
    present = weights * np.isfinite(quantiles[..., 0])
    total = present.sum(axis=0)
    summed = np.einsum("m...,m...l->...l", present, np.nan_to_num(quantiles))
    return np.asarray(summed / np.where(total > 0, total, np.nan)[..., None])
