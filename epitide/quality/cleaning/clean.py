"""Making reported series fit for models: plausible, never negative, and with the totals conserved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Flags, Floats, Ints, known_median
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.draft import Draft, gather, running_sum
from epitide.quality.cleaning.redating import absorb_corrections, past_weights, redate_backlogs
from epitide.quality.cleaning.reporting import Rhythm, describe_rhythms, first_dates, report_region_changes
from epitide.quality.cleaning.silences import mark_silences, share_batches
from epitide.quality.reported import Reported

SMALLEST_TOTAL: Final = 20
LARGEST_REMAINDER: Final = 0.1

# A level of this size does not come or go between one period and the next.
LARGE_LEVEL: Final = 50
GLITCH_RATIO: Final = 5

DIP_SHARE: Final = 0.25
CATCH_UP_RATIO: Final = 1.5


@dataclass(frozen=True)
class Cleaned:
    """`values` is [region, date]. `spread` marks the periods that hold a share of a report that covered several.

    `rhythms` is each series' present rhythm. `nowcast_sd` is as in a panel's `Signal`, and `covers` and `outage` as in
    a `Draft`. `incomplete` marks the series whose newest counts are left out as probably incomplete.
    """

    reported: Reported
    values: Floats
    spread: Flags
    covers: Ints
    outage: Flags
    problems: list[Problem]
    rhythms: tuple[Rhythm, ...] = ()
    nowcast_sd: Floats | None = None
    incomplete: Flags | None = None


def clean_all(blocks: Sequence[Reported], regions: pd.DataFrame) -> list[Cleaned]:
    """Clean each block, and check it against the other signals and the regions' populations."""
    cleaned, first_seen = [], first_dates(blocks)
    for block in blocks:
        draft = Draft(block)
        if (block.signal, block.kind) == ("tests", "count"):
            drop_too_few_tests(draft, blocks)
        if block.kind == "level":
            warn_above_population(draft, regions)
        elif block.kind == "count":
            doubt_population(draft, regions)
        report_region_changes(draft, first_seen)
        cleaned.append(_finish(draft))
    return cleaned


def clean(reported: Reported) -> Cleaned:
    """Clean each series from its own numbers alone."""
    return _finish(Draft(reported))


def _finish(draft: Draft) -> Cleaned:
    if draft.reported.kind == "count":
        # A month can truly have none, or ten times the count of the last, so neither is taken for a fault.
        is_monthly = draft.reported.period == "month"
        handle_collapses(draft)
        if not is_monthly:
            mark_silences(draft)
        share_batches(draft)
        rhythms = describe_rhythms(draft)
        absorb_corrections(draft)
        if not is_monthly:
            redate_backlogs(draft)
    else:
        clean_levels(draft)
        rhythms = describe_rhythms(draft)
    return Cleaned(draft.reported, draft.values, draft.spread, draft.covers, draft.outage, draft.problems, rhythms)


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


def clean_levels(draft: Draft) -> None:
    """Levels and rates have no total to conserve, so a faulty value becomes unknown."""
    if not draft.reported.signed:
        _drop(draft, draft.values < 0, ProblemKind.NEGATIVE_VALUE, f"A {draft.reported.kind} below zero is impossible")
    if draft.reported.kind == "level" and draft.reported.period != "month":
        _drop(draft, _spikes(draft), ProblemKind.GLITCH, "The level leaps and returns at once")
        _drop(draft, _sudden_zeros(draft), ProblemKind.MISSING_REPORTS, "The level drops to zero from a height")


def _spikes(draft: Draft) -> Flags:
    before, value, after = draft.values[:, :-2], draft.values[:, 1:-1], draft.values[:, 2:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    up = (value >= LARGE_LEVEL) & (value > GLITCH_RATIO * high)
    down = (low >= LARGE_LEVEL) & (value < low / GLITCH_RATIO)
    spikes = np.zeros(draft.values.shape, dtype=bool)
    spikes[:, 1:-1] = (up | down) & (high <= 2 * low + np.sqrt(LARGE_LEVEL))
    return spikes


def _sudden_zeros(draft: Draft) -> Flags:
    values = draft.values
    last_positive = np.maximum.accumulate(np.where(values > 0, np.arange(values.shape[1]), 0), axis=1)
    return np.asarray((values == 0) & (np.take_along_axis(values, last_positive, axis=1) >= LARGE_LEVEL))


def _drop(draft: Draft, faulty: Flags, kind: ProblemKind, reason: str) -> None:
    """One row for each unbroken run."""
    edges = np.argwhere(np.diff(faulty, axis=1, prepend=False, append=False))
    for (row, start), (_, stop) in zip(edges[::2], edges[1::2], strict=True):
        value, length = draft.values[row, start], draft.periods(stop - start)
        detail = f"{reason} ({value:,.10g}), so it counts as unknown for {length}."
        draft.record(kind, detail, row, start)
    draft.values[faulty] = np.nan


def drop_too_few_tests(tests: Draft, blocks: Sequence[Reported]) -> None:
    """Make a lone dip to no more tests than cases unknown, unless the next report makes up for it."""
    own = tests.reported
    for cases in blocks:
        if (cases.signal, cases.period, cases.dates[-1]) != ("cases", own.period, own.dates[-1]):
            continue
        of_cases = pd.Index(cases.regions).get_indexer(pd.Index(own.regions))
        length = min(len(own.dates), len(cases.dates))
        positives = np.full(own.values.shape, np.nan)
        positives[of_cases >= 0, -length:] = cases.values[of_cases[of_cases >= 0], -length:]
        rows, positions = np.nonzero((tests.values >= 0) & (tests.values <= positives) & (positives > 0))
        before, after = tests.before(rows, positions), gather(tests.values, rows, positions, np.array([1]))[:, 0]
        usual = known_median(before)
        low = DIP_SHARE * usual
        lone = (tests.values[rows, positions] < low) & (before[:, -1] > low) & (tests.covers[rows, positions] == 1)
        lone &= ~((after < low) | (after > CATCH_UP_RATIO * usual))
        for row, position in zip(rows[lone], positions[lone], strict=True):
            earlier, count = tests.values[row, :position], tests.values[row, position]
            weights = past_weights(earlier, tests.period_days)
            if not weights.any():
                continue
            earlier += weights * (count / weights.sum())
            tests.values[row, position] = np.nan
            detail = (
                f"{count:,.0f} tests cannot have found {positives[row, position]:,.0f} cases. They are moved to "
                "earlier dates, and this date's tests and positivity count as unknown."
            )
            tests.record(ProblemKind.TOO_FEW_TESTS, detail, row, position)


def warn_above_population(draft: Draft, regions: pd.DataFrame) -> None:
    population = regions.set_index("region")["population"].reindex(list(draft.reported.regions)).to_numpy(dtype=float)
    above = (draft.values > population[:, None]) & (population[:, None] > 0)
    for row in np.flatnonzero(above.any(axis=1)).tolist():
        detail = (
            f"The level reaches {np.nanmax(draft.values[row]):,.0f}, above the population of {population[row]:,.0f}. "
            "It is kept, since visitors or an old census can explain that."
        )
        draft.record(ProblemKind.ABOVE_POPULATION, detail, row, int(above[row].argmax()))


def doubt_population(draft: Draft, regions: pd.DataFrame) -> None:
    """Tests and visits can outnumber people, so the population must also be out of line with the other regions'."""
    population = regions.set_index("region")["population"].reindex(list(draft.reported.regions)).astype(float)
    totals = np.nansum(draft.values, axis=1)
    for row in np.flatnonzero((totals > population) & (population < population.median() / 100)).tolist():
        detail = (
            f"The counts add up to {totals[row]:,.0f}, above the population of {population.iloc[row]:,.0f}, which is "
            "far below the other regions'. Check it: forecasts stay under it, and the pages show no incidence."
        )
        draft.record(ProblemKind.ABOVE_POPULATION, detail, row, len(draft.reported.dates) - 1)
