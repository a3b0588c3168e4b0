"""Telling the zeros that mean "no report" from true ones, and sharing each batch among the periods it covers."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epitide.panel import Flags, Floats, Ints, known_median, last_observed, weekday_of
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, cells_of, running_sum
from epitide.vocabulary import WEEKDAYS

# Zeros are doubted where at least this many were expected. A true count can fall further in a week than in a day.
EXPECTED_COUNT: Final = {"day": 10, "week": 20}
HABIT_WEEKS: Final = 4
# Minus the log of the chance that counts which fall on any weekday alike miss the same ones every week.
HABIT_EVIDENCE: Final = 12
# A disease is rare where at least this many weeks, and this share of them, have had no case.
# Fewer could be the weeks before a new disease arrived.
RARE_WEEKS: Final = 13
RARE_SHARE: Final = 1 / 3
# An outbreak of it can end at once from below this weekly count. From any count, this many weeks of zeros end it.
SMALL_OUTBREAK: Final = 50
OUTBREAK_OVER_WEEKS: Final = 4


@dataclass(frozen=True)
class _Runs:
    """Unbroken runs of zeros and blanks, one entry each. Levels are counts per period in the reports nearby."""

    rows: Ints
    starts: Ints
    lengths: Ints
    ends: Ints
    """The position of the report that ends the run."""
    closing_count: Floats
    """That report's value; NaN while the run lasts."""
    blanks: Floats
    level_before: Floats
    level_after: Floats
    usual_interval: Floats


def mark_silences(draft: Draft) -> None:
    """Make non-reporting periods unknown, and let the report that catches up on them cover them."""
    runs, needed = _find_runs(draft), EXPECTED_COUNT[draft.reported.period]
    habit = running_sum(_habitually_silent(draft).astype(float))
    habitual = habit[runs.rows, runs.starts + runs.lengths] - habit[runs.rows, runs.starts] == runs.lengths
    # Only a run's first periods are evidence. Otherwise every epidemic that ends would in time look unreported.
    telling = np.minimum(runs.lengths, 2 * runs.usual_interval)
    lasting = np.isnan(runs.closing_count)
    resumed = (np.abs(runs.closing_count) >= needed) | (runs.level_after * telling >= needed / 2)
    silent = habitual | ((runs.level_before * telling >= needed) & (lasting | resumed))

    covers = runs.ends - runs.starts + 1
    # On the log scale, a report that catches up is nearer to the count of all its periods than to that of one.
    level = np.sqrt(runs.level_before * np.where(np.isnan(runs.level_after), runs.level_before, runs.level_after))
    caught_up = runs.closing_count >= level * np.sqrt(covers)
    silent &= habitual | caught_up | ~_between_outbreaks(draft, runs)
    within_a_week = covers * draft.period_days <= 7
    batch = silent & ~lasting & (habitual | ((runs.blanks == 0) & (caught_up | within_a_week)))
    draft.values[cells_of(runs.rows[silent], runs.starts[silent], runs.lengths[silent])] = np.nan
    draft.covers[runs.rows[batch], runs.ends[batch]] = covers[batch]

    unshared, has_zeros = silent & ~batch & ~habitual, runs.blanks < runs.lengths
    not_due = lasting & (runs.lengths < runs.usual_interval)
    outage = unshared & ~not_due & (has_zeros | caught_up)
    lengths = np.where(caught_up, covers, runs.lengths)
    draft.outage[cells_of(runs.rows[outage], runs.starts[outage], lengths[outage])] = True

    lost = unshared & has_zeros & ~lasting
    for row, start, length in zip(runs.rows[lost], runs.starts[lost], runs.lengths[lost], strict=True):
        detail = f"Nothing was reported for {draft.periods(length)}, or made up for later. The zeros count as unknown."
        draft.record(ProblemKind.MISSING_REPORTS, detail, row, start)


def _between_outbreaks(draft: Draft, runs: _Runs) -> Flags:
    """The runs that are a rare disease's return to its usual zero."""
    week = 7 // draft.period_days
    known, zeros = (running_sum(flags.astype(float)) for flags in (~np.isnan(draft.values), draft.values == 0))
    ends_empty_week = np.pad(zeros[:, week:] - zeros[:, :-week] == week, ((0, 0), (week - 1, 0)))
    empty = running_sum(ends_empty_week.astype(float))[runs.rows, runs.starts]
    is_rare = (empty >= RARE_WEEKS * week) & (empty >= RARE_SHARE * known[runs.rows, runs.starts])
    weeks_needed = np.where(runs.level_before * week < SMALL_OUTBREAK, 1, OUTBREAK_OVER_WEEKS)
    return np.asarray(is_rare & (runs.lengths - runs.blanks >= weeks_needed * week))


def share_batches(draft: Draft) -> None:
    rows, ends = np.nonzero((draft.covers > 1) & ~np.isnan(draft.values))
    lengths = draft.covers[rows, ends]
    cells = cells_of(rows, ends + 1 - lengths, lengths)
    draft.values[cells] = np.repeat(draft.values[rows, ends] / lengths, lengths)
    draft.spread[cells] = True
    draft.covers[cells] = 0
    draft.covers[rows, ends] = lengths


def _find_runs(draft: Draft) -> _Runs:
    values, known = draft.values, ~np.isnan(draft.values)
    # A stand-in report after each series' last value closes its final run.
    is_report = np.pad(known & ((values != 0) | (draft.covers > 1)), ((0, 0), (0, 1)))
    is_report[np.arange(len(values)), last_observed(values) + 1] = True
    rows, ends = np.nonzero(is_report)
    counts = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[is_report]
    spans = np.where(np.isnan(counts), 1, np.pad(draft.covers, ((0, 0), (0, 1)))[is_report])
    starts = np.roll(ends, 1) + 1
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    starts[firsts] = np.minimum(known.argmax(axis=1), ends[firsts] + 1 - spans[firsts])
    lengths, intervals = ends + 1 - spans - starts, ends + 1 - starts
    rates = np.where(counts < 0, np.nan, counts / intervals)
    found = np.flatnonzero(lengths > 0)

    def neighbours(of: Floats | Ints, offsets: list[int]) -> Floats:
        index = found[:, None] + offsets
        safe = index.clip(0, len(rows) - 1)
        return np.where((index == safe) & (rows[safe] == rows[found, None]), of[safe], np.nan)

    before = neighbours(rates, [-3, -2, -1])
    falling = (np.diff(before, axis=1) < 0).all(axis=1)
    blanks = running_sum((~known).astype(float))
    return _Runs(
        rows=rows[found],
        starts=starts[found],
        lengths=lengths[found],
        ends=ends[found],
        closing_count=counts[found],
        blanks=blanks[rows[found], starts[found] + lengths[found]] - blanks[rows[found], starts[found]],
        level_before=np.where(falling, before[:, -1], known_median(before)),
        level_after=known_median(neighbours(rates, [1, 2, 3])),
        usual_interval=known_median(neighbours(intervals, [-3, -2, -1])),
    )


def _habitually_silent(draft: Draft) -> Flags:
    """The days whose weekday stayed empty for `HABIT_WEEKS` in a row, while each of those weeks had counts.

    Only the newest weeks are counted back from the last day. Were all, each new day would change which old zeros count.
    """
    habit = np.zeros(draft.values.shape, dtype=bool)
    if draft.reported.period == "day":
        saturdays = np.flatnonzero(weekday_of(draft.reported.dates) == WEEKDAYS.index("saturday"))
        for days in (slice(saturdays.max(initial=0) + 1), slice(-7 * HABIT_WEEKS, None)):
            habit[:, days] |= _empty_weekdays(draft.values[:, days])
    return habit


def _empty_weekdays(values: Floats) -> Flags:
    """In weeks that end on the weekday of the last value."""
    regions, days = values.shape
    if days <= 7 * (HABIT_WEEKS - 1):
        return np.zeros((regions, days), dtype=bool)
    weeks = np.pad(np.abs(np.nan_to_num(values)), ((0, 0), (-days % 7, 0))).reshape(regions, -1, 7)
    windows = weeks.shape[1] - HABIT_WEEKS + 1
    empty = np.logical_and.reduce([weeks[:, week : week + windows] == 0 for week in range(HABIT_WEEKS)])
    totals = sliding_window_view(weeks.sum(axis=2), HABIT_WEEKS, axis=1)
    # The middle week stands for all of them, so that one cluster is no evidence.
    evidence = HABIT_WEEKS * np.median(totals, axis=2) * -np.log1p(-empty.sum(axis=2).clip(max=6) / 7)
    empty &= ((evidence >= HABIT_EVIDENCE) & (totals > 0).all(axis=2))[..., None]
    habit = np.zeros(weeks.shape, dtype=bool)
    for week in range(HABIT_WEEKS):
        habit[:, week : week + windows] |= empty
    return habit.reshape(regions, -1)[:, -days:]
