"""Active cases as a level, where no source reports them: cases so far, less recoveries and deaths so far."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from epitide.panel import Dates, Floats
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.reported import Reported

_ROUNDING: Final = 1e-6
_DERIVED: Final = "No source gives active cases, so they are cases so far less recoveries and deaths so far."
_NO_RECOVERIES: Final = "Active cases cannot be derived, because this region's recoveries are not reported."
_NEGATIVE: Final = (
    "Recoveries and deaths outnumber cases, first on this date, so active cases count as unknown wherever they do. "
    "If the series start in mid-epidemic, give them as running totals."
)


def derive_active(blocks: Sequence[Cleaned]) -> list[Cleaned]:
    """One block for each calendar of cases. A region needs recoveries, but not deaths."""
    return [_active(cases, blocks) for cases in blocks if cases.reported.signal == "cases"]


def _active(cases: Cleaned, blocks: Sequence[Cleaned]) -> Cleaned:
    own = cases.reported
    values, reported, as_of = _total(cases.values, own), _total(_reports(cases), own), own.as_of
    recovers = np.zeros(len(own.regions), dtype=bool)
    for block in blocks:
        other = block.reported
        same_calendar = (other.period, other.dates[-1]) == (own.period, own.dates[-1])
        if other.signal not in ("recovered", "deaths") or not same_calendar:
            continue
        _, rows, others = np.intersect1d(own.regions, other.regions, return_indices=True)
        length = len(own.dates)
        values[rows] -= _total(block.values, other, length)[others]
        reported[rows] -= _total(_reports(block), other, length)[others]
        as_of = as_of.copy()
        as_of[rows] = np.fmax(as_of[rows], _last_dates(other.as_of[others], length))
        recovers[rows] |= other.signal == "recovered"

    values[~recovers] = reported[~recovers] = np.nan
    negative = values < -_ROUNDING
    values = np.where(negative, np.nan, np.maximum(values, 0))
    problems = [
        Problem(ProblemKind.DERIVED, _DERIVED if derived else _NO_RECOVERIES, region, "active")
        for region, derived in zip(own.regions, recovers, strict=True)
    ]
    problems += [
        Problem(
            ProblemKind.NEGATIVE_VALUE, _NEGATIVE, own.regions[row], "active", own.date_at(int(negative[row].argmax()))
        )
        for row in np.flatnonzero(negative.any(axis=1))
    ]
    span = np.ones_like(own.span)
    level = Reported("active", "level", own.period, own.regions, own.dates, reported, span, as_of, sources=own.sources)
    nowhere = np.zeros(values.shape, dtype=bool)
    return Cleaned(level, values, spread=nowhere, covers=level.span, outage=nowhere, problems=problems)


def _reports(block: Cleaned) -> Floats:
    """Without those that cleaning set aside, such as the fall when a running total restarts."""
    return np.where(np.isnan(block.values), np.nan, block.reported.values)


def _total(counts: Floats, source: Reported, length: int | None = None) -> Floats:
    """The running total on the last `length` dates: unknown where the count is, but zero before the first removal."""
    opening = np.zeros((len(counts), 1)) if source.opening is None else source.opening[:, None]
    length = length or counts.shape[1]
    counts = np.pad(counts, ((0, 0), (length, 0)), constant_values=np.nan)
    started = np.logical_or.accumulate(np.isfinite(counts), axis=1)
    known = np.isfinite(counts) | (~started & (opening == 0) & (source.signal != "cases"))
    return np.where(known, opening + np.nancumsum(counts, axis=1), np.nan)[:, -length:]


def _last_dates(dates: Dates, length: int) -> Dates:
    return np.pad(dates, ((0, 0), (length, 0)), constant_values=np.datetime64("NaT", "D"))[:, -length:]
