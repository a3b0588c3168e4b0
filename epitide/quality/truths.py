"""The values that forecasts are scored against: what was reported, never what was adjusted."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Dates, Flags, Floats, Ints, weekday_of
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.cleaning.draft import cells_of, running_sum
from epitide.quality.reported import Reported
from epitide.vocabulary import PERIOD_DAYS, WEEKDAYS, Period, Weekday

_TRUTHS = {
    "region": "str",
    "signal": "str",
    "period": "str",
    "target_date": tables.DATE,
    "observed": "float64",
    "truth_as_of": tables.DATE,
}
# A batch is part of a rhythm if this many as long, itself included, came within this many days of it.
_RHYTHM_BATCHES = 3
_RHYTHM_DAYS = 28


def truth_table(blocks: Iterable[Cleaned], week_ends: Weekday, since: dt.date) -> pd.DataFrame:
    """Each known day, week and month from `since` on.

    A period has no truth while it is unreported, or when its count came only as part of a longer batch. A week of daily
    counts is the sum of the reports dated in it, once each of its days is accounted for, unless an outage distorts it.
    """
    parts = [tables.empty(_TRUTHS)]
    for block in blocks:
        reported = block.reported
        observed = np.where(np.isnan(block.values) | block.spread | block.outage, np.nan, reported.values)
        parts.append(_rows(reported, reported.period, reported.dates, observed, reported.as_of, since))
        if reported.period == "day":
            parts.append(_weeks(block, week_ends, since))
    return pd.concat(parts, ignore_index=True)


def unscored_weeks(blocks: Iterable[Cleaned], week_ends: Weekday) -> list[Problem]:
    """A row for each series that has weeks without a truth because of an outage. It is dated by the newest."""
    problems = []
    for block in (block for block in blocks if block.reported.period != "month"):
        reported, weeks = block.reported, _week_positions(block.reported, week_ends)
        distorted, dates = _distorted(block, weeks), reported.dates[weeks[:, 0]]
        for row in np.flatnonzero(distorted.any(axis=1)):
            found = dates[distorted[row]]
            runs = np.split(found, np.flatnonzero(np.diff(found) > np.timedelta64(7, "D")) + 1)
            named = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
            detail = (
                f"Forecasts are not scored for the week{'s' if len(found) > 1 else ''} ending {named}. "
                "Reporting broke off, so counts are missing or were reported in a later week."
            )
            region = reported.regions[row]
            problems.append(Problem(ProblemKind.NOT_SCORED, detail, region, reported.signal, found[-1].item()))
    return problems


def _weeks(block: Cleaned, week_ends: Weekday, since: dt.date) -> pd.DataFrame:
    reported, days = block.reported, _week_positions(block.reported, week_ends)
    days = days[reported.dates[days[:, 0]] >= np.datetime64(since)]
    values = reported.values[:, days]
    complete = ~np.isnan(block.values[:, days]).any(axis=2) & ~np.isnan(values).all(axis=2) & ~_distorted(block, days)
    observed = np.where(complete, np.nansum(values, axis=2), np.nan)
    as_of = np.fmax.reduce(reported.as_of[:, days], axis=2)
    return _rows(reported, "week", reported.dates[days[:, 0]], observed, as_of, since)


def _week_positions(reported: Reported, week_ends: Weekday) -> Ints:
    """[week, period]: the dates that make each whole week's value, the last one first."""
    if reported.period == "week":
        return np.arange(len(reported.dates))[:, None]
    ends = np.flatnonzero(weekday_of(reported.dates) == WEEKDAYS.index(week_ends))
    return ends[ends >= 6, None] - np.arange(7 if reported.kind == "count" else 1)


def _distorted(block: Cleaned, weeks: Ints) -> Flags:
    """[region, week]: an outage left the week's reports with more or less than a week's counts.

    A batch carries counts over a week's end. That is harmless if as many days are carried in as out. It is also
    accepted where such batches are the series' rhythm, because forecast hubs score the reports as they are dated.
    """
    rows, ends = np.nonzero((block.covers > 1) & ~np.isnan(block.values) & (block.reported.kind == "count"))
    lengths = block.covers[rows, ends]
    waiting = cells_of(rows, ends + 1 - lengths, lengths - 1)
    # Shifted by one, so that a position holds what is carried into it.
    carried = np.zeros((len(block.values), len(block.reported.dates) + 1), dtype=np.int32)
    unusual = np.zeros(carried.shape, dtype=bool)
    carried[:, 1:][waiting] = waiting[1] - np.repeat(ends - lengths, lengths - 1)
    unusual[:, 1:][waiting] = np.repeat(~_is_rhythm(block, rows, ends), lengths - 1)
    first, following = weeks[:, -1], weeks[:, 0] + 1
    uneven = carried[:, first] != carried[:, following]
    return np.asarray(block.outage[:, weeks].any(axis=2) | (uneven & (unusual[:, first] | unusual[:, following])))


def _is_rhythm(block: Cleaned, rows: Ints, ends: Ints) -> Flags:
    """Whether each batch covers a week at most, and others as long came in the weeks around it."""
    lengths = block.covers[rows, ends]
    start, stop = (ends - _RHYTHM_DAYS).clip(min=0), (ends + 1 + _RHYTHM_DAYS).clip(max=block.covers.shape[1])
    regular = np.zeros(len(rows), dtype=bool)
    for length in np.unique(lengths[lengths * PERIOD_DAYS[block.reported.period] <= 7]):
        as_long = running_sum((block.covers >= length).astype(float))
        regular |= (lengths == length) & (as_long[rows, stop] - as_long[rows, start] >= _RHYTHM_BATCHES)
    return regular


def _rows(
    reported: Reported, period: Period, dates: Dates, observed: Floats, as_of: Dates, since: dt.date
) -> pd.DataFrame:
    rows, positions = np.nonzero(~np.isnan(observed) & (dates >= np.datetime64(since)))
    table = pd.DataFrame(
        {
            "region": pd.array(reported.regions, dtype="str").take(rows),
            "signal": reported.signal,
            "period": period,
            "target_date": dates[positions],
            "observed": observed[rows, positions],
            "truth_as_of": as_of[rows, positions],
        }
    )
    return tables.conform(table, _TRUTHS)
