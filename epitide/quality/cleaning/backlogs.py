"""Single reports far above their neighbours, which hold cases of earlier dates."""

from typing import Final

import numpy as np

from epitide.panel import Floats, Ints
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, gather, level_and_growth, running_sum
from epitide.quality.cleaning.redating import past_weights

SMALLEST_BACKLOG: Final = 20
# How many times the recent peak a report must be, when it covers a day and when it covers a week: an epidemic can grow
# much more in a week. Less is asked once the days after it have come in, and are low again.
RATIO_AT_ONCE: Final = (5.0, 25.0)
RATIO_IN_HINDSIGHT: Final = (2.5, 4.5)
HINDSIGHT_DAYS: Final = 4
# Below this count a day, a jump is as likely to be an outbreak.
ESTABLISHED_LEVEL: Final = 5
DIP_SHARE: Final = 0.25


def redate_backlogs(draft: Draft) -> None:
    for row, position, level, confirmed in zip(*_find_backlogs(draft), strict=True):
        own, counts = draft.covered(row, position), draft.values[row, : position + 1]
        total, excess = own.sum(), own.sum() - level * len(own)
        established = level >= ESTABLISHED_LEVEL * draft.period_days
        if not established and not (confirmed and excess <= np.nansum(counts) - total):
            continue
        start = position + 1 - len(own)
        weights = past_weights(counts[:start], draft.period_days)
        if excess <= 0 or not weights.any():
            continue
        own[:] = level
        filled = _fill_dips(counts[max(start - 7 // draft.period_days, 0) : start], level, excess)
        counts[:start] += weights * ((excess - filled) / weights.sum())
        detail = (
            f"A report of {total:,.0f}, where about {own.sum():,.0f} was expected, counts as a backlog. The excess "
            "stays in the total, and is moved to earlier dates."
        )
        draft.record(
            ProblemKind.BACKLOG, detail + ("" if confirmed else " High reports after it will undo this."), row, position
        )


def _fill_dips(week: Floats, level: float, excess: float) -> float:
    """Nearly empty days just before a backlog are its likeliest source. Returns how much they took."""
    missing = np.where(week < DIP_SHARE * level, level - week, 0)
    filled = min(float(missing.sum()), excess)
    if filled:
        week += missing * (filled / missing.sum())
    return filled


def _find_backlogs(draft: Draft) -> tuple[list[int], list[int], list[float], list[bool]]:
    """Their rows and positions, the usual count a period there, and whether later reports confirm them."""
    rows, positions = _candidates(draft)
    value, covers = draft.values[rows, positions], draft.covers[rows, positions]
    before, after = draft.before(rows, positions), gather(draft.values, rows, positions, 1 + np.arange(draft.nearby))
    level, growth = level_and_growth(before)
    # A busy weekday comes twice in two weeks, so the second highest day keeps it and passes over an earlier backlog.
    peak = -np.sort(-before, axis=1)[:, 1 if draft.reported.period == "day" else 0]
    peak = np.fmax(peak, before[:, -1])
    peak_after = np.fmax.reduce(after, axis=1, initial=0)
    confirmed = (~np.isnan(after)).sum(axis=1) * draft.period_days >= HINDSIGHT_DAYS

    days = covers * draft.period_days
    at_once, in_hindsight = (np.interp(days, (1, 7), ratios) for ratios in (RATIO_AT_ONCE, RATIO_IN_HINDSIGHT))
    noise = 6 * np.sqrt((peak + 1) / covers)
    found = (
        ((~np.isnan(before)).sum(axis=1) > draft.nearby)
        & (value > np.where(confirmed, in_hindsight, at_once * growth.clip(1, 4)) * peak + noise)
        & (value > in_hindsight * peak_after)
    )
    return rows[found].tolist(), positions[found].tolist(), level[found].tolist(), confirmed[found].tolist()


def _candidates(draft: Draft) -> tuple[Ints, Ints]:
    """A cheap first look, so that windows are gathered for few reports."""
    rows, positions = np.nonzero(draft.values * draft.covers >= SMALLEST_BACKLOG)
    sums, starts = running_sum(draft.values), positions + 1 - draft.covers[rows, positions]
    mean = (sums[rows, starts] - sums[rows, (starts - draft.nearby).clip(min=0)]) / draft.nearby
    high = draft.values[rows, positions] > 2 * mean
    return rows[high], positions[high]
