"""Running totals that fall to almost nothing, which no correction explains."""

from typing import Final

import numpy as np

from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, running_sum

SMALLEST_TOTAL: Final = 20
LARGEST_REMAINDER: Final = 0.1


def handle_collapses(draft: Draft) -> None:
    """A total that jumps back was a glitch, one that stays at zero is discontinued, and any other has restarted."""
    rows = np.flatnonzero((draft.values <= -SMALLEST_TOTAL * (1 - LARGEST_REMAINDER)).any(axis=1))
    totals = draft.opening[rows, None] + running_sum(draft.values[rows])
    collapsed = (totals[:, :-1] >= SMALLEST_TOTAL) & (totals[:, 1:] <= LARGEST_REMAINDER * totals[:, :-1])
    for index, position in np.argwhere(collapsed):
        row, before, after = rows[index], totals[index, position], totals[index, position + 1 :]
        if np.isnan(draft.values[row, position]):
            continue
        fall = f"The running total fell from {before:,.0f} to {after[0]:,.0f}"
        back = int(np.argmax(after > before / 2))
        if back and after[back] - after[back - 1] >= (1 - LARGEST_REMAINDER) * (before - after[0]):
            end = position + back
            draft.covers[row, end] = back + draft.covers[row, position]
            draft.covers[row, position:end] = 1
            draft.values[row, position:end] = np.nan
            draft.values[row, end] = after[back] - before
            detail = f"{fall}, and was back at {after[back]:,.0f} after {draft.periods(back)}. The fall is ignored."
            draft.record(ProblemKind.GLITCH, detail, row, position)
        elif (after <= 0).all():
            draft.values[row, position:] = np.nan
            draft.discontinued[row] = True
            detail = f"{fall} and has stayed there. The measure counts as discontinued, and as unknown from this date."
            draft.record(ProblemKind.DISCONTINUED, detail, row, position)
        else:
            draft.values[row, position] = np.nan
            detail = f"{fall} and counts on from there. Earlier counts stand, and this one is unknown."
            draft.record(ProblemKind.TOTAL_RESTARTED, detail, row, position)
