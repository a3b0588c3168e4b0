"""Negative counts: a glitch that a nearby report reverses, or a correction to the past."""

from typing import Final

import numpy as np

from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, level_and_growth
from epitide.quality.cleaning.redating import past_weights

# A report reverses a fall if it exceeds the usual count by this share of the fall.
REVERSED_SHARE: Final = 0.75
# Taking more than this share from the older counts alone would make the time since look like a wave.
LARGEST_SHARE_OF_OLDER: Final = 0.25
LARGEST_SHARE_OF_ALL: Final = 0.5


def absorb_corrections(draft: Draft) -> None:
    rows, positions = np.nonzero((draft.values < 0) & (draft.covers > 0))
    levels, _ = level_and_growth(draft.before(rows, positions))
    for row, position, level in zip(rows.tolist(), positions.tolist(), levels.tolist(), strict=True):
        _cancel_glitch(draft, row, position, level)
        if draft.values[row, position] < 0:
            _take_from_past(draft, row, position, level)


def _cancel_glitch(draft: Draft, row: int, position: int, level: float) -> None:
    fall = draft.covered(row, position)
    size = -fall.sum()
    if size <= level * len(fall):
        return
    start = max(position + 1 - len(fall) - draft.nearby, 0)
    nearby = slice(start, position + draft.nearby + 1)
    excess = np.fmax((draft.values[row, nearby] - level) * draft.covers[row, nearby], 0)
    if excess.max() < REVERSED_SHARE * size:
        return
    other = start + int(np.argmin(np.where(excess >= REVERSED_SHARE * size, np.abs(excess - size), np.inf)))
    rise = draft.covered(row, other)
    detail = (
        f"A count of -{size:,.0f} and the {rise.sum():,.0f} of {draft.reported.date_at(other)} offset each other. "
        "The two dates share what is left."
    )
    net = rise.sum() - size
    fall[:] = net / len(fall) if net < 0 else min(level, net / (len(fall) + len(rise)))
    rise[:] = max(net - fall.sum(), 0) / len(rise) if net > 0 else 0
    draft.record(ProblemKind.GLITCH, detail, row, position)


def _take_from_past(draft: Draft, row: int, position: int, level: float) -> None:
    """The correction hides its own period's count, so that is estimated, and is taken from the past as well."""
    own, counts = draft.covered(row, position), draft.values[row, : position + 1]
    size = -own.sum()
    own[:] = level
    amount, weights = size + own.sum(), past_weights(counts, draft.period_days)
    if amount <= LARGEST_SHARE_OF_OLDER * weights.sum():
        counts -= weights * (amount / weights.sum())
        where = "older counts"
    else:
        total, where = float(np.nansum(counts)), "all earlier counts, in proportion"
        if amount > LARGEST_SHARE_OF_ALL * total and draft.opening[row] > 0:
            total += draft.opening[row]
            from_opening = draft.opening[row] * min(amount / total, 1)
            draft.opening[row] -= from_opening
            where += f", and {from_opening:,.0f} of it from the opening total"
        counts *= 1 - amount / max(total, amount)
        if amount - total >= 1:
            where += f"; they fall short by {amount - total:,.0f}, which is left out"
    detail = f"A correction of -{size:,.0f} was taken from {where}. This date's own count is put at {own.sum():,.0f}."
    draft.record(ProblemKind.CORRECTION, detail, row, position)
