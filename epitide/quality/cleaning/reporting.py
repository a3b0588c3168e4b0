"""Describing how the reporting changes: each series' rhythm and its end, and regions that appear or vanish."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from epitide.panel import Dates, Ints, last_observed, weekday_of
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, cells_of
from epitide.quality.reported import Reported
from epitide.vocabulary import WEEKDAYS, Weekday

Cadence = Literal["daily", "some_days", "weekly", "longer", "monthly", "stopped", "discontinued"]

# Each cadence, the fewest days in its batches, and the weeks in a row that establish it.
_CADENCES: Final[tuple[Cadence, ...]] = ("daily", "some_days", "weekly", "longer")
_SHORTEST_BATCH_DAYS: Final = np.array([1, 2, 6, 9])
_WEEKS_NEEDED: Final = np.array([4, 4, 3, 4])
_RECENT_DAYS: Final = 56
# A series has stopped once it is silent for this long, and for twice its longest recent batch.
SHORTEST_STOP_DAYS: Final = 7

HANDOVER_DAYS: Final = 7
NEW_FOR_DAYS: Final = 28
MOST_NAMED: Final = 5
# When more regions than this appear for each that vanishes, the epidemic is spreading and none has been replaced.
MOST_SUCCESSORS: Final = 6


@dataclass(frozen=True, slots=True)
class Rhythm:
    """`weekdays` are the usual days of the reports, for a daily series that comes on some days or weekly."""

    cadence: Cadence
    weekdays: tuple[Weekday, ...] = ()

    def __str__(self) -> str:
        days = ", ".join(day.title() for day in self.weekdays)
        if self.cadence == "some_days":
            return f"on {days}" if 0 < len(self.weekdays) < 7 else "on some days only"
        if self.cadence == "weekly":
            return f"once a week, on {days}" if days else "once a week"
        return "less than once a week" if self.cadence == "longer" else self.cadence


def describe_rhythms(draft: Draft) -> tuple[Rhythm, ...]:
    """Each series' present rhythm. Call it once the batches are shared."""
    batch_days = _batch_days(draft)
    changes = _changes(draft, batch_days)
    last = last_observed(draft.values)
    newest = int(last_observed(draft.reported.values).max())
    rhythms = []
    for row, end in enumerate(last + 1):
        rhythm = _describe_spells(draft, row, changes[row], end)
        longest = batch_days[row, max(end - _RECENT_DAYS // draft.period_days, 0) : end].max(initial=0)
        if draft.discontinued[row]:
            rhythm = Rhythm("discontinued")
        elif end and (newest + 1 - end) * draft.period_days >= min(max(SHORTEST_STOP_DAYS, 2 * longest), _RECENT_DAYS):
            rhythm = Rhythm("stopped")
            detail = f"Not reporting since {draft.reported.date_at(end - 1)}. What follows is unknown, not zero."
            draft.record(ProblemKind.NOT_REPORTING, detail, row, end)
        elif (zeros := int((draft.reported.values[row, end:] == 0).sum())) > 0:
            subject = "The newest zero counts" if zeros == 1 else f"The newest {zeros} zeros count"
            detail = f"{subject} as unknown until the next report."
            draft.record(ProblemKind.AWAITING_REPORT, detail, row, end)
        rhythms.append(rhythm)
    return tuple(rhythms)


def _batch_days(draft: Draft) -> Ints:
    """[region, date]: the length of the report that each period belongs to, or 0 where it is unknown."""
    lengths = np.where(np.isnan(draft.values), 0, draft.covers)
    rows, ends = np.nonzero(lengths > 1)
    covers = lengths[rows, ends]
    lengths[cells_of(rows, ends + 1 - covers, covers)] = np.repeat(covers, covers)
    return lengths * draft.period_days


def _changes(draft: Draft, batch_days: Ints) -> list[list[tuple[int, Cadence]]]:
    """For each series, the positions at which a cadence begins."""
    if draft.reported.period == "month":
        return [[(0, "monthly")] for _ in batch_days]
    per_week = 7 // draft.period_days
    padding = -batch_days.shape[1] % per_week
    weeks = np.pad(batch_days, ((0, 0), (padding, 0))).reshape(len(batch_days), -1, per_week)
    # One batch makes a week irregular, but only long ones that fill most of it make it weekly.
    typical = np.maximum(np.median(weeks, axis=2), weeks.max(axis=2).clip(max=2))
    classes = np.searchsorted(_SHORTEST_BATCH_DAYS, typical, side="right") - 1
    begins = np.flatnonzero(np.diff(classes, axis=1, prepend=-2))
    found = classes.ravel()[begins]
    lasting = (found >= 0) & (np.diff(begins, append=classes.size) >= _WEEKS_NEEDED[found])
    rows, first_weeks = np.divmod(begins[lasting], classes.shape[1])
    first_days = (weeks[rows, first_weeks] >= _SHORTEST_BATCH_DAYS[found[lasting], None]).argmax(axis=1)

    changes: list[list[tuple[int, Cadence]]] = [[(0, _own_cadence(draft))] for _ in batch_days]
    established = set()
    for row, start, index in zip(rows, first_weeks * per_week + first_days - padding, found[lasting], strict=True):
        if row not in established and np.count_nonzero(batch_days[row, :start]) < 2 * per_week:
            changes[row] = [(0, _CADENCES[index])]
        elif changes[row][-1][1] != _CADENCES[index]:
            changes[row].append((int(start), _CADENCES[index]))
        established.add(row)
    return changes


def _own_cadence(draft: Draft) -> Cadence:
    if draft.reported.period == "month":
        return "monthly"
    return "daily" if draft.reported.period == "day" else "weekly"


def _describe_spells(draft: Draft, row: int, changes: list[tuple[int, Cadence]], end: int) -> Rhythm:
    """Record each spell of one cadence with its batches, and return the last one's rhythm."""
    rhythms: list[Rhythm] = []
    for (start, cadence), stop in zip(changes, [*(start for start, _ in changes[1:]), end], strict=True):
        reports = start + np.flatnonzero((draft.covers[row, start:stop] > 0) & ~np.isnan(draft.values[row, start:stop]))
        batches = reports[draft.covers[row, reports] > 1]
        irregular = cadence != _own_cadence(draft)
        rhythm = Rhythm(cadence, _usual_weekdays(draft, reports) if irregular and cadence != "longer" else ())
        shared = _describe_batches(draft, row, batches)
        if rhythms:
            detail = f"Reports came {rhythms[-1]}, and from this date come {rhythm}. {shared}"
            draft.record(ProblemKind.RHYTHM_CHANGED, detail.strip(), row, start)
        elif irregular and len(reports):
            draft.record(ProblemKind.RHYTHM, f"Reports come {rhythm}. {shared}".strip(), row, reports[0])
        elif len(batches):
            draft.record(ProblemKind.GAP, shared, row, batches[-1])
        rhythms.append(rhythm)
    return rhythms[-1]


def _usual_weekdays(draft: Draft, reports: Ints) -> tuple[Weekday, ...]:
    recent = reports[reports > reports.max(initial=0) - _RECENT_DAYS]
    times = np.bincount(weekday_of(draft.reported.dates[recent]), minlength=7)
    return tuple(WEEKDAYS[day] for day in np.flatnonzero(times > times.max() / 2))


def _describe_batches(draft: Draft, row: int, batches: Ints) -> str:
    if not len(batches):
        return ""
    covers = draft.covers[row, batches]
    total, first = (draft.values[row, batches] * covers).sum(), draft.reported.date_at(batches[0])
    if len(batches) == 1:
        return f"The report of {total:,.0f} on {first} covers {draft.periods(covers[0])}, which share it."
    return (
        f"From {first} to {draft.reported.date_at(batches[-1])}, {len(batches):,} reports that add up to {total:,.0f} "
        f"were shared among the {draft.periods(covers.sum())} that they cover."
    )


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
    """A region is new if its dates start after the others', or if it first came in a later delivery than they did.

    If others vanish at the same time, that is a rename or a split, which only a person can confirm.
    """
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
