"""Making the ensemble's forecast of a parent region agree with its children's, where its reports are their sum."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from epitide.models.contract import Quantiles, Targets
from epitide.models.ensemble.correlations import Correlations
from epitide.models.ensemble.families import Family, families_of
from epitide.models.execution.checks import check
from epitide.panel import Floats, Panel
from epitide.strata import region_of
from epitide.vocabulary import MEDIAN

# The median of a small count lies below its mean, so many small medians add up to far too little.
SMALLEST_MEAN_CHILD: Final = 5.0


def reconcile(
    quantiles: Quantiles,
    name: str,
    panel: Panel,
    targets: Targets,
    correlations: Correlations,
    families: Sequence[Family] | None = None,
) -> Quantiles:
    """Give each covered parent the sum of its children's medians. No other region's forecast changes."""
    signal = panel.signals[name]
    if not (families := families or families_of(panel, signal)):
        return quantiles
    values = np.concatenate([quantiles.days, quantiles.weeks], axis=1)
    rows = np.unique([family.parent for family in families])
    own, parents = values[rows], panel.take(rows)
    for family in families:
        of_strata = all(region_of(panel.regions[row]) == panel.regions[family.parent] for row in family.children)
        correlation = correlations.strata if of_strata else correlations.regions
        values[family.parent] = _agreeing(values[family.parent], values[family.children], correlation)

    days, weeks = np.split(values[rows], [len(targets.days)], axis=1)
    checked = check(Quantiles(days, weeks), parents, parents.signals[name], targets).quantiles
    sound = np.concatenate([checked.days, checked.weeks], axis=1)
    changed = (values[rows] != own).any(axis=-1, keepdims=True) & np.isfinite(sound)
    values[rows] = np.where(changed, sound, own)
    days, weeks = np.split(values, [len(targets.days)], axis=1)
    return replace(quantiles, days=days, weeks=weeks)


def summed_offsets(offsets: Floats, correlation: float) -> Floats:
    """How far a sum's quantiles lie from its median, given the same of its parts, [part, target, level].

    Offsets add as standard deviations do, with one correlation between all pairs.
    """
    together, apart = offsets.sum(axis=0), (offsets**2).sum(axis=0)
    return np.asarray(np.sign(together) * np.sqrt(correlation * together**2 + (1 - correlation) * apart))


def _agreeing(parent: Floats, children: Floats, correlation: float) -> Floats:
    """[target, level]. The spread is the mean of two estimates: the children's, and the parent's own, rescaled."""
    medians = children[..., [MEDIAN]]
    median, own_median = medians.sum(axis=0), parent[:, [MEDIAN]]
    own_offsets = (parent - own_median) * (median + 1) / (own_median + 1)
    agreeing = median + (summed_offsets(children - medians, correlation) + own_offsets) / 2
    return np.where(np.isfinite(agreeing) & (median >= SMALLEST_MEAN_CHILD * len(children)), agreeing, parent)
