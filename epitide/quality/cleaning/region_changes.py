"""Regions that appear, and those that vanish at the same time: a rename or a split, which only a person can confirm."""

from collections.abc import Iterable, Mapping
from typing import Final

import numpy as np

from epitide.panel import Dates
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft
from epitide.quality.reported import Reported

HANDOVER_DAYS: Final = 7
NEW_FOR_DAYS: Final = 28
MOST_NAMED: Final = 5
# When more regions than this appear for each that vanishes, the epidemic is spreading and none has been replaced.
MOST_SUCCESSORS: Final = 6


def first_dates(blocks: Iterable[Reported]) -> dict[str, np.datetime64]:
    """The date of each region's first report of any signal."""
    firsts: dict[str, np.datetime64] = {}
    for block in blocks:
        present = ~np.isnat(block.as_of)
        for row in np.flatnonzero(present.any(axis=1)):
            region, date = block.regions[row], block.dates[present[row].argmax()]
            firsts[region] = min(firsts.get(region, date), date)
    return firsts


def report_region_changes(draft: Draft, first_seen: Mapping[str, np.datetime64]) -> None:
    """A region is new if its dates start after the others', or if it first came in a later delivery than they did."""
    reported = draft.reported
    present = ~np.isnat(reported.as_of)
    rows = np.flatnonzero(present.any(axis=1))
    if len(rows) < 2:
        return
    first, last = present[rows].argmax(axis=1), present.shape[1] - 1 - present[rows, ::-1].argmax(axis=1)
    began, ended = reported.dates[first], reported.dates[last]
    first_known, last_known = (pick.reduce(reported.as_of[rows], axis=1) for pick in (np.fmin, np.fmax))
    starts_late, came_late = began > began.min(), first_known > first_known.min()
    for new in np.flatnonzero(starts_late | came_late):
        if starts_late[new] and first_seen[reported.regions[rows[new]]] < began[new]:
            continue
        handover = (began[new] - ended).astype(int)
        by_date = starts_late[new] & (handover >= 0) & (handover <= HANDOVER_DAYS)
        wait = (first_known[new] - last_known).astype(int)
        by_delivery = came_late[new] & ~starts_late[new] & (wait >= 0) & (wait <= HANDOVER_DAYS)
        gone = rows[(ended < ended[new]) & (by_date | by_delivery)]
        name, since = reported.regions[rows[new]], began[new] if starts_late[new] else first_known[new]
        recent = (ended.max() - since).astype(int) < NEW_FOR_DAYS
        if not recent and not np.nan_to_num(reported.values[rows[new]]).any():
            continue
        if len(gone) and _successors(began[starts_late], ended[np.isin(rows, gone)]) <= MOST_SUCCESSORS * len(gone):
            names = ", ".join(f"'{code}'" for code in sorted(reported.regions[row] for row in gone)[:MOST_NAMED])
            more = f" and {len(gone) - MOST_NAMED} more" if len(gone) > MOST_NAMED else ""
            detail = (
                f"'{name}' appeared on {since}, as {names}{more} vanished. If that is a new name, an alias in the "
                "config joins the two histories. If it is a split, they rightly stay apart."
            )
            draft.record(ProblemKind.REGION_REPLACED, detail, rows[new], first[new])
        elif recent:
            draft.record(
                ProblemKind.NEW_REGION,
                f"'{name}' appeared on {since}, and starts its own history.",
                rows[new],
                first[new],
            )


def _successors(starts: Dates, ends: Dates) -> int:
    """How many regions start around the time of some others' end."""
    window = np.timedelta64(HANDOVER_DAYS, "D")
    return int(((starts >= ends.min() - window) & (starts <= ends.max() + window)).sum())
