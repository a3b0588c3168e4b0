"""Correcting the newest periods for reports that are still to come, so that they are not read as a decline.

The stored versions show how the newest periods looked on earlier days, and so how much they grew after each age.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.estimates import QualitySettings
from epitide.panel import Flags, Floats, Ints, last_observed
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.cleaning.silences import EXPECTED_COUNT
from epitide.quality.reported import Reported
from epitide.vocabulary import PERIOD_DAYS, Period

# By period: how many of the newest can be incomplete, and how many earlier ones to learn from.
LAGS: Final = {"day": 21, "week": 5, "month": 3}
LOOKBACK: Final = {"day": 56, "week": 30, "month": 18}

# A period whose expected change and uncertainty are both below this, on the log scale, counts as complete.
NEGLIGIBLE: Final = 0.005

FEWEST_SNAPSHOTS: Final = 3
HALF_LIFE_DAYS: Final = 56
OTHER_WEEKDAY_WEIGHT: Final = 0.1
# All regions' revisions together count as much as this many of a region's own.
POOLED_WEIGHT: Final = 2.0
# The spread of a region's weekly log change around that of all regions, beyond counting noise.
WEEKLY_CHANGE_SD: Final = 0.15

_POOLED_LEVELS: Final = (np.arange(50) + 0.5) / 50


@dataclass(frozen=True)
class RevisionHistory:
    """Lag 0 is the newest period, which is at position `newest` in the block.

    `latest` is [region, lag], as known now, and reaches back past every snapshot. `seen` is [snapshot, region, lag]:
    the newest periods of `periods_ago[snapshot]`, as known then. So a lag means the same age in every snapshot.
    """

    newest: int
    latest: Floats
    seen: Floats
    periods_ago: Ints


def days_needed(period: str) -> int:
    """How far back from the origin the versions should reach, with room for a source that is a month behind."""
    return (LAGS[period] + LOOKBACK[period] + 1) * PERIOD_DAYS[period] + 31


def _revision_history(reported: Reported, versions: pd.DataFrame, cumulative: bool) -> RevisionHistory | None:
    """`versions` holds one source's `region, date, value, as_of`, oldest first. None if none fits the block."""
    step, lags, lookback = PERIOD_DAYS[reported.period], LAGS[reported.period], LOOKBACK[reported.period]
    rows = pd.Index(reported.regions).get_indexer(pd.Index(versions["region"]))
    dates, as_of = (versions[column].to_numpy().astype("datetime64[D]") for column in ("date", "as_of"))
    positions, misfit = np.divmod((dates - reported.dates[0]).astype(int), step)
    fits = (rows >= 0) & (misfit == 0) & (positions >= 0) & (positions < len(reported.dates))
    if not fits.any():
        return None
    newest, width = int(positions[fits].max()), lookback + lags + 1
    fits &= newest - positions < width
    cells, values = (rows * width + newest - positions)[fits], versions["value"].to_numpy(dtype=float)[fits]
    # A version is first visible in the snapshot of this many periods ago.
    arrival = (as_of[fits].max() - as_of[fits]).astype(int) // step

    state = np.full((len(reported.regions), width), np.nan)
    snapshots: dict[int, Floats] = {}
    for ago in np.unique(arrival)[::-1].tolist():
        newest_first = np.flatnonzero(arrival == ago)[::-1]
        changed, last = np.unique(cells[newest_first], return_index=True)
        state.flat[changed] = values[newest_first[last]]
        if 0 < ago <= lookback:
            snapshots[ago] = _per_period(state[:, ago : ago + lags + 1], cumulative)
    seen = np.array(list(snapshots.values())).reshape(len(snapshots), len(state), lags)
    return RevisionHistory(newest, _per_period(state, cumulative), seen, np.array(list(snapshots), dtype=int))


def _per_period(newest_first: Floats, cumulative: bool) -> Floats:
    return newest_first[:, :-1] - newest_first[:, 1:] if cumulative else newest_first[:, :-1].copy()


def nowcast(block: Cleaned, versions: pd.DataFrame, cumulative: Collection[str], settings: QualitySettings) -> Cleaned:
    """A copy of `block` with its newest counts corrected, or hidden where there are too few revisions to learn from.

    `versions` holds this signal's `source, region, date, value, as_of`, oldest first, and nothing that became known
    after the origin. `cumulative` names the sources that give running totals. Levels, rates and months are never
    corrected.
    """
    reported = block.reported
    sd = np.zeros(block.values.shape)
    result = replace(block, values=block.values.copy(), problems=list(block.problems))
    for source in sorted(set(reported.sources)):
        own = np.array(reported.sources) == source
        history = None
        if settings.nowcast and reported.kind == "count" and reported.period != "month":
            history = _revision_history(reported, versions[versions["source"] == source], source in cumulative)
        if history is not None and _has_enough_revisions(history):
            _correct(result, sd, own, history)
        else:
            _distrust(result, own, settings.distrusted_days(reported.signal))
    return replace(result, nowcast_sd=sd if sd.any() else None)


def _correct(block: Cleaned, sd: Floats, own: Flags, history: RevisionHistory) -> None:
    reported = block.reported
    lags = min(history.seen.shape[2], history.newest + 1)
    growth, spread = (estimate[:, :lags] for estimate in estimate_growth(history, reported.period))
    positions = history.newest - np.arange(lags)
    cleaned = block.values[:, positions]
    # A value that differs from the stored one was set by an override, and stands.
    as_stored = np.isclose(reported.values[:, positions], history.latest[:, :lags])
    incomplete = own[:, None] & as_stored & ~np.isnan(cleaned) & (np.maximum(np.abs(growth), spread) >= NEGLIGIBLE)
    corrected = np.where(incomplete, np.maximum((cleaned + 1) * np.exp(growth) - 1, 0), cleaned)
    block.values[:, positions] = corrected
    sd[:, positions] += np.where(incomplete, np.maximum(spread, NEGLIGIBLE), 0)
    for row in np.flatnonzero((incomplete & (growth != 0)).any(axis=1)):
        which = np.flatnonzero(incomplete[row])
        first, last = reported.date_at(positions[which[-1]]), reported.date_at(positions[which[0]])
        when = f"{first} to {last}" if first < last else last
        detail = (
            f"Going by past revisions, the count for {when} will go from {cleaned[row, which].sum():,.0f} to about "
            f"{corrected[row, which].sum():,.0f}, which models use. "
            f"The newest figure is uncertain by about {spread[row, which[0]]:.0%}."
        )
        block.problems.append(Problem(ProblemKind.NOWCAST, detail, reported.regions[row], reported.signal, last))


def _distrust(block: Cleaned, own: Flags, days: int) -> None:
    reported = block.reported
    end = int(last_observed(reported.values[own]).max()) + 1
    start = max(end - math.ceil(days / PERIOD_DAYS[reported.period]), 0)
    for row in np.flatnonzero(own & ~np.isnan(block.values[:, start:end]).all(axis=1)):
        block.values[row, start:end] = np.nan
        detail = f"The config distrusts the newest {days}-day stretch, so models see nothing from this date on."
        block.problems.append(
            Problem(ProblemKind.DISTRUSTED, detail, reported.regions[row], reported.signal, reported.date_at(start))
        )


def _has_enough_revisions(history: RevisionHistory) -> bool:
    return bool((~np.isnan(history.seen[:, :, 0])).any(axis=1).sum() >= FEWEST_SNAPSHOTS)


def estimate_growth(history: RevisionHistory, period: Period) -> tuple[Floats, Floats]:
    """[region, lag]: the median and standard deviation of the change still to come in log(value + 1).

    The candidates are a region's own past revisions at that lag and the quantiles of everyone's. Each is weighted by
    its age, and by how well the value it leads to follows on from the week before: a report that is oddly low is more
    likely to be a short one. Older lags go first, because the recent examples are themselves not yet complete.
    """
    regions, lags = history.seen.shape[1:]
    week, days_ago = 7 // PERIOD_DAYS[period], history.periods_ago * PERIOD_DAYS[period]
    recency = 0.5 ** (days_ago / HALF_LIFE_DAYS) * np.where(days_ago % 7 == 0, 1, OTHER_WEEKDAY_WEIGHT)
    final, growth, sd = _log(history.latest), np.zeros((regions, lags)), np.zeros((regions, lags))
    for lag in reversed(range(lags)):
        seen, outcome = _log(history.seen[:, :, lag].T), final[:, history.periods_ago + lag]
        # Cleaning makes such zeros unknown, so there is nothing to learn from them about other reports.
        own = np.where((seen == 0) & (outcome >= np.log1p(EXPECTED_COUNT[period])), np.nan, outcome - seen)
        known = ~np.isnan(own)
        if known.any(axis=0).sum() < FEWEST_SNAPSHOTS or not own[known].any():
            continue
        weights = known * recency
        pooled = np.quantile(own[known], _POOLED_LEVELS, weights=weights[known], method="inverted_cdf")
        candidates = np.column_stack([np.nan_to_num(own), np.tile(pooled, (regions, 1))])
        weights = np.column_stack([weights, np.full((regions, len(pooled)), POOLED_WEIGHT / len(pooled))])
        order = np.argsort(candidates, axis=1)
        candidates, weights = (np.take_along_axis(array, order, axis=1) for array in (candidates, weights))
        weights *= _plausibility(final[:, lag], final[:, lag + week], candidates, weights)
        low, growth[:, lag], high = (_quantile(candidates, weights, level) for level in (0.05, 0.5, 0.95))
        variance = np.average((candidates - growth[:, [lag]]) ** 2, axis=1, weights=weights)
        # A rare revision does not make every value provisional.
        sd[:, lag] = np.where(high > low, np.sqrt(variance), 0)
        final[:, lag] = np.maximum(final[:, lag] + growth[:, lag], 0)
    return growth, sd


def _log(values: Floats) -> Floats:
    return np.asarray(np.log1p(np.where(values >= 0, values, np.nan)))


def _quantile(ordered: Floats, weights: Floats, level: float) -> Floats:
    shares = np.cumsum(weights, axis=1)
    return np.asarray(ordered[np.arange(len(ordered)), (shares >= level * shares[:, -1:]).argmax(axis=1)])


def _plausibility(now: Floats, week_before: Floats, candidates: Floats, weights: Floats) -> Floats:
    """A Student's t density with 4 degrees of freedom, whose heavy tails let a region truly break from the rest."""
    change = now - week_before
    if np.isnan(change).all():
        return np.ones_like(candidates)
    common = np.nanmedian(change + _quantile(candidates, weights, 0.5))
    variance = WEEKLY_CHANGE_SD**2 + 2 * np.exp(-week_before)
    squares = (change[:, None] + candidates - common) ** 2 / variance[:, None]
    return np.asarray((1 + np.nan_to_num(squares) / 4) ** -2.5)
