"""Moving counts to the past, since no report says which dates they belong to.

A backlog is a single report far above its neighbours. A negative count is a correction, unless a nearby report
reverses it.
"""

from typing import Final

import numpy as np

from epitide.panel import Floats, Ints
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, gather, level_and_growth, running_sum

SMALLEST_BACKLOG: Final = 20
# How many times the recent peak a report must be, when it covers a day and when it covers a week: an epidemic can grow
# much more in a week. Less is asked once the days after it have come in, and are low again.
RATIO_AT_ONCE: Final = (5.0, 25.0)
RATIO_IN_HINDSIGHT: Final = (2.5, 4.5)
HINDSIGHT_DAYS: Final = 4
# Below this count a day, a jump is as likely to be an outbreak.
ESTABLISHED_LEVEL: Final = 5
DIP_SHARE: Final = 0.25

# A report reverses a fall if it exceeds the usual count by this share of the fall.
REVERSED_SHARE: Final = 0.75
# Taking more than this share from the older counts alone would make the time since look like a wave.
LARGEST_SHARE_OF_OLDER: Final = 0.25
LARGEST_SHARE_OF_ALL: Final = 0.5

SPARED_DAYS: Final = 21
RAMP_DAYS: Final = 63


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


def past_weights(counts: Floats, period_days: int) -> Floats:
    """How much of a change each of `counts` bears: in proportion to its size, and less the newer it is.

    Scaling the newest weeks would put a step between them and the next report, which models would read as a trend. So
    they are spared, up to a third of a short history, and the weight then rises slowly.
    """
    known = np.fmax(counts, 0)
    age_days = period_days * np.arange(len(counts) - 1, -1, -1)
    spared = min(SPARED_DAYS, age_days[np.argmax(known > 0)] / 3)
    return np.asarray(known * np.minimum(np.maximum(age_days - spared, 0) / RAMP_DAYS, 1))
