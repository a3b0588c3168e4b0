"""Regions that appear, and those that vanish at the same time: a rename or a split, which only a person can confirm."""

from typing import Final

import numpy as np

from epitide.quality.draft import Draft

HANDOVER_DAYS: Final = 7
NEW_FOR_DAYS: Final = 28
MOST_NAMED: Final = 5


def report_region_changes(draft: Draft) -> None:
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
        handover = (began[new] - ended).astype(int)
        by_date = starts_late[new] & (handover >= 0) & (handover <= HANDOVER_DAYS)
        wait = (first_known[new] - last_known).astype(int)
        by_delivery = came_late[new] & ~starts_late[new] & (wait >= 0) & (wait <= HANDOVER_DAYS)
        gone = rows[(ended < ended[new]) & (by_date | by_delivery)]
        name, since = reported.regions[rows[new]], began[new] if starts_late[new] else first_known[new]
        if len(gone):
            names = ", ".join(f"'{code}'" for code in sorted(reported.regions[row] for row in gone)[:MOST_NAMED])
            more = f" and {len(gone) - MOST_NAMED} more" if len(gone) > MOST_NAMED else ""
            detail = (
                f"'{name}' appeared on {since}, as {names}{more} vanished. If that is a new name, an alias in the "
                "config joins the two histories. If it is a split, they rightly stay apart."
            )
            draft.record("region_replaced", detail, rows[new], first[new])
        elif (ended.max() - since).astype(int) < NEW_FOR_DAYS:
            draft.record(
                "new_region", f"'{name}' appeared on {since}, and starts its own history.", rows[new], first[new]
            )
