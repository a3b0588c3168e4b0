"""Series that no source gives, worked out from those that it does.

Active cases are cases so far, less recoveries and deaths so far. A covariate that is reported for a larger region
serves the regions under it.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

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

Lineages = Mapping[str, tuple[str, ...]]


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


class Inherited(NamedTuple):
    region: str
    ancestor: str
    share: float


class _Measure(NamedTuple):
    """One way to size regions, and what to call a share that comes from it."""

    basis: str
    parts: Mapping[str, float]
    wholes: Mapping[str, float]


def lineages_of(regions: pd.DataFrame) -> Lineages:
    """Each region's code, then its parent's, and so on upwards. A parent need not have a row of its own."""
    children = regions[regions["parent"].notna()]
    parents = dict(zip(children["region"].tolist(), children["parent"].tolist(), strict=True))
    lineages = {}
    for region in regions["region"].tolist():
        lineage = [region]
        while (parent := parents.get(lineage[-1])) and parent not in lineage:
            lineage.append(parent)
        lineages[region] = tuple(lineage)
    return lineages


def plan_inheritance(
    blocks: Sequence[Cleaned], regions: pd.DataFrame, forecast_signals: Collection[str]
) -> tuple[dict[str, list[Inherited]], list[Problem]]:
    """By covariate: the forecast regions that lack it, each with the nearest region above it that has it.

    A rate is taken whole. A count or a level is shared out by population, which keeps its value per head; failing
    that, by the totals of a forecast count, which keeps a ratio such as positivity on average.
    """
    forecast = [block for block in blocks if block.reported.signal in forecast_signals]
    covariates = {block.reported.signal: block.reported.kind for block in blocks}
    covariates = {signal: kind for signal, kind in covariates.items() if signal not in forecast_signals}
    if not covariates or regions["parent"].isna().all():
        return {}, []
    lineages = lineages_of(regions)
    measures = _measures(forecast, regions, lineages, forecast_signals)
    served = sorted({region for block in forecast for region in block.reported.regions})
    plan: dict[str, list[Inherited]] = defaultdict(list)
    tally: Counter[tuple[str, str, str | None]] = Counter()
    for signal, kind in covariates.items():
        holders = {region for block in blocks if block.reported.signal == signal for region in block.reported.regions}
        for region in served:
            ancestor = next((code for code in lineages.get(region, ()) if code in holders), region)
            if ancestor != region:
                share, basis = (1.0, "unchanged") if kind == "rate" else _share(region, ancestor, measures)
                tally[signal, ancestor, basis] += 1
                if basis:
                    plan[signal].append(Inherited(region, ancestor, share))
    return dict(plan), [_describe(*key, count) for key, count in tally.items()]


def _measures(
    forecast: Sequence[Cleaned], regions: pd.DataFrame, lineages: Lineages, forecast_signals: Collection[str]
) -> list[_Measure]:
    known = regions[regions["population"] > 0]
    sizes = {"population": dict(zip(known["region"].tolist(), known["population"].tolist(), strict=True))}
    for signal in forecast_signals:
        for block in forecast:
            if block.reported.signal == signal and block.reported.kind == "count":
                totals = zip(block.reported.regions, np.nansum(block.values, axis=1).tolist(), strict=True)
                sizes.setdefault(f"{signal} so far", {}).update(totals)
    aggregates = set(regions["region"][regions["aggregate"]])
    measures = []
    for name, parts in sizes.items():
        measures.append(_Measure(f"by their share of its {name}", parts, parts))
        summed = _sums_of_parts(parts, lineages, aggregates)
        measures.append(_Measure(f"by {name}, as if the regions listed under it made up all of it", parts, summed))
    return measures


def _sums_of_parts(sizes: Mapping[str, float], lineages: Lineages, aggregates: Collection[str]) -> dict[str, float]:
    """The size of each region that has none of its own, unless one of the smallest regions under it has none either."""
    above = {code for lineage in lineages.values() for code in lineage[1:]}
    sums: dict[str, float] = defaultdict(float)
    for region, lineage in lineages.items():
        if region in sizes and (region in above or region not in aggregates):
            size = sizes[region]
        elif region in above or region in aggregates:
            continue
        else:
            size = np.nan
        for ancestor in lineage[1:]:
            if ancestor in sizes:
                break
            sums[ancestor] += size
    return sums


def _share(region: str, ancestor: str, measures: Sequence[_Measure]) -> tuple[float, str | None]:
    for basis, parts, wholes in measures:
        if 0 < parts.get(region, 0) <= wholes.get(ancestor, 0):
            return parts[region] / wholes[ancestor], basis
    return np.nan, None


def _describe(signal: str, ancestor: str, basis: str | None, count: int) -> Problem:
    regions = f"{count:,} region{'s' * (count != 1)} under it"
    if basis:
        return Problem(ProblemKind.INHERITED, f"The {signal} of '{ancestor}' serve {regions}, {basis}.", signal=signal)
    detail = f"The {signal} of '{ancestor}' cannot be shared out to {regions}. Give the regions' populations."
    return Problem(ProblemKind.NOT_INHERITED, detail, signal=signal)
