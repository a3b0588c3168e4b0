"""The parents of a panel whose reports are the sum of their children's, whether those are regions or strata."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from epitide.panel import Flags, Floats, Ints, Panel, Signal
from epitide.strata import ALL, region_of, regional_parents, stratum_of

RECENT_WEEKS: Final = 8
FEWEST_WEEKS: Final = 2
# A national total often takes in a few small places that have no row, or reports of unknown residence.
LARGEST_GAP: Final = 0.02
# With fewer, a region that nothing marks as a sum could match the rest by chance.
FEWEST_UNDECLARED_CHILDREN: Final = 3


@dataclass(frozen=True)
class Family:
    """Rows of the panel."""

    parent: int
    children: Ints


def families_of(panel: Panel, signal: Signal) -> list[Family]:
    """The parents whose children cover them, each after any parent among its own children."""
    if signal.kind != "count":
        return []
    week = panel.main_steps
    reports = signal.reported[:, -RECENT_WEEKS * week :]
    reporting = ~np.isnan(reports).all(axis=1)
    strata = np.array(list(map(stratum_of, panel.regions)))
    parents, total_row = panel.parent, np.full(len(strata), -1)
    if (strata != ALL).any():
        parents = regional_parents(panel.parent, panel.regions)
        total_row = np.where(strata == ALL, -1, panel.rows_of(map(region_of, panel.regions)))
    parent_row = np.full(len(strata), -1)
    children = panel.rows_of(parents)
    parent_row[children[children >= 0]] = panel.rows_of(parents.values())[children >= 0]

    def declared(above: Ints, among: Flags) -> list[Family]:
        children = np.flatnonzero(reporting & (above >= 0) & among[above])
        children = children[np.argsort(above[children], kind="stable")]
        rows = [row for row in _deepest_first(above) if among[row]]
        starts, ends = (np.searchsorted(above[children], rows, side) for side in ("left", "right"))
        return [Family(row, children[start:end]) for row, start, end in zip(rows, starts, ends, strict=True)]

    def of_regions(among: Flags) -> list[Family]:
        return declared(parent_row, among) + _undeclared(panel, reports, parent_row, among & reporting)

    # In this order, a nation's total agrees both with its strata and with its regions.
    candidates = [family for stratum in np.unique(strata[strata != ALL]) for family in of_regions(strata == stratum)]
    candidates += declared(total_row, strata == ALL) + of_regions(strata == ALL)
    return [family for family in candidates if _covers(family, reports, FEWEST_WEEKS * week)]


def _deepest_first(parent_row: Ints) -> list[int]:
    """Walking down from the top never reaches regions that are their own ancestors, so those are left out."""
    order: list[int] = []
    level = np.flatnonzero(parent_row < 0)
    while len(level := level[np.isin(level, parent_row)]):
        order = [*level.tolist(), *order]
        level = np.flatnonzero(np.isin(parent_row, level))
    return order


def _undeclared(panel: Panel, reports: Floats, parent_row: Ints, among: Flags) -> list[Family]:
    """Each aggregate that has no children, and the largest region, over all the others that have no parent."""
    top = (parent_row < 0) & among
    childless = ~np.isin(np.arange(len(top)), parent_row)
    marked = top & childless & panel.aggregate
    parts = np.flatnonzero(top & ~marked)
    families = [Family(int(row), parts) for row in np.flatnonzero(marked)]
    if len(parts) > FEWEST_UNDECLARED_CHILDREN:
        largest = int(parts[np.nansum(reports[parts], axis=1).argmax()])
        if childless[largest]:
            families.append(Family(largest, parts[parts != largest]))
    return families


def _covers(family: Family, reports: Floats, fewest_dates: int) -> bool:
    whole, summed = reports[family.parent], reports[family.children].sum(axis=0)
    known = ~np.isnan(whole + summed)
    gap = np.abs(whole - summed)[known].sum()
    return bool(known.sum() >= fewest_dates and gap < LARGEST_GAP * whole[known].sum())
