"""What a series' own past says: the part of the targets already observed, and how much it tends to change."""

from dataclasses import replace
from statistics import NormalDist
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epitide.models.contract import Quantiles, Targets
from epitide.panel import Dates, Floats, Ints, Panel, Signal, known_median, last_observed
from epitide.periods import MEAN_MONTH_DAYS
from epitide.vocabulary import QUANTILE_LEVELS, Kind, Period

LEVELS: Final = np.array(QUANTILE_LEVELS)
NORMAL_QUANTILES: Final = np.array([NormalDist().inv_cdf(level) for level in QUANTILE_LEVELS])
RECENT_WEEKS: Final = 26

# A few changes cannot show how far a series may move, and a flat one may yet move. So every series is given one more
# weekly change than it has shown, as a share of its forecast.
_FEW_CHANGES: Final = 4
_ASSUMED_CHANGE_WHEN_FEW: Final = 0.5
_ASSUMED_CHANGE: Final = 0.01

# Sums of more weekly changes than this are close enough to normal to grow with the square root of time.
_SUMMED_WEEKS: Final = 4
_DRAWS: Final = 1000
_ORDERS: Final = list(map(np.random.default_rng(0).permutation, [_DRAWS] * _SUMMED_WEEKS))
_RANKS: Final = np.round(np.abs(2 * LEVELS - 1) * (_DRAWS - 1)).astype(int)
# So that their draws stay in the processor's cache.
_WALKS_AT_ONCE: Final = 32

_NOISE_PERIODS: Final = 208
# The median absolute third difference of independent normal values with a variance of 1.
_MEDIAN_BEND: Final = 0.6745 * 20**0.5
# The count that a rate's mean is taken to rest on: its limits, and where its noise is unknown.
_CASES_BEHIND_RATE: Final = (3, 3000)
_USUAL_CASES_BEHIND_RATE: Final = 100


def recent(values: Floats, length: int) -> Floats:
    """[region, length]: each row's run of values that ends with its own last observation, padded with NaN."""
    padded = np.full((len(values), length + values.shape[1]), np.nan)
    padded[:, length:] = values
    return sliding_window_view(padded, length, axis=1)[np.arange(len(values)), last_observed(values) + 1]


def main_values(panel: Panel, signal: Signal) -> Floats:
    """[region, period]: each series' weeks or months, up to the one that ends with its own last observation."""
    steps = panel.main_steps
    values = recent(signal.values, steps * -(-len(panel.dates) // steps)).reshape(len(signal.values), -1, steps)
    known = np.isfinite(values).sum(axis=2)
    means = np.nansum(values, axis=2) / np.where(known > 0, known, np.nan)
    return np.asarray(means * steps if signal.kind == "count" else means)


def units_of(signal: Signal) -> Floats:
    """[region]: the amount that varies as one case does. Models divide by it, and then treat any kind as counts.

    A rate comes in any unit and seldom with its denominator, but its noise gives both away: the root of a count has a
    variance of 1/4, and third differences leave little else of a smooth course. A level in fractions is no count
    of things, and is treated alike.
    """
    if signal.scale is not None:
        return signal.scale
    is_measured = signal.kind == "level" and (signal.reported % 1 > 0).sum() > (signal.reported > 0).sum() / 2
    if signal.kind != "rate" and not is_measured:
        return np.ones(len(signal.values))
    values = recent(np.abs(signal.values), _NOISE_PERIODS)
    positive = values > 0
    mean = np.nansum(values, axis=1) / positive.sum(axis=1).clip(min=1)
    bends = np.abs(np.diff(np.sqrt(values), n=3, axis=1))
    unit = 4 * (known_median(np.where(bends > 0, bends, np.nan)) / _MEDIAN_BEND) ** 2
    # Few bends say little, so they are weighed against an assumed size.
    trust = (bends > 0).sum(axis=1) / ((bends > 0).sum(axis=1) + _FEW_CHANGES)
    cases = np.nan_to_num(mean / unit, nan=1).clip(*_CASES_BEHIND_RATE) ** trust * _USUAL_CASES_BEHIND_RATE ** (
        1 - trust
    )
    return np.where(mean > 0, mean / cases, mean[mean > 0].min() / _USUAL_CASES_BEHIND_RATE if mean.any() else 1)


def with_units(panel: Panel) -> Panel:
    """A panel whose rows keep their units when some are taken from it."""
    return replace(panel, signals={name: replace(one, scale=units_of(one)) for name, one in panel.signals.items()})


def thinned(positions: Ints, most: int) -> Ints:
    """At most `most` of the positions, evenly spread."""
    return np.asarray(positions[np.linspace(0, len(positions) - 1, min(most, len(positions))).round().astype(int)])


def days_ahead(panel: Panel, signal: Signal, dates: Dates) -> Floats:
    """[region, date]: days since each series' last observation."""
    last_dates = panel.dates[last_observed(signal.values)]
    return np.asarray((dates - last_dates[:, None]) / np.timedelta64(1, "D"))


def periods_ahead(panel: Panel, signal: Signal, targets: Targets) -> Ints:
    """[region, step]: periods since each series' last observation."""
    last_dates = panel.dates[last_observed(signal.values)]
    return np.asarray(panel.periods.position(targets.steps) - panel.periods.position(last_dates)[:, None])


def observed_steps(panel: Panel, signal: Signal, targets: Targets) -> Floats:
    """[region, step]: the values of `targets.steps` that are already known, and NaN elsewhere."""
    observed = np.full((len(panel.regions), len(targets.steps)), np.nan)
    positions = np.searchsorted(panel.dates, targets.steps).clip(max=len(panel.dates) - 1)
    is_known = panel.dates[positions] == targets.steps
    observed[:, is_known] = signal.values[:, positions[is_known]]
    return observed


def naive_mse(panel: Panel, signal: Signal, period: Period) -> Floats:
    """[region]: the mean squared change from one `period` to the next, as reported; NaN where there is none."""
    series, lag = _recent_series(signal.reported, signal.kind, panel, period)
    lag = lag if period == "week" else 1
    squares = (series[:, lag:] - series[:, :-lag]) ** 2
    total = np.nansum(squares, axis=1)
    return np.asarray(np.where(total > 0, total, np.nan) / np.isfinite(squares).sum(axis=1).clip(min=1))


def spread_by_past_changes(days: Floats, weeks: Floats, panel: Panel, signal: Signal, targets: Targets) -> Quantiles:
    """Quantiles around [region, target] medians, as if each series took a random walk from its last observation.

    The walk's steps are the series' own recent changes in a week, or a month, each as likely a rise as a fall.
    """
    return Quantiles(
        days=_spread(days, targets.days, "day", panel, signal),
        weeks=_spread(weeks, targets.weeks, panel.main_period, panel, signal),
    )


def _spread(medians: Floats, dates: Dates, period: Period, panel: Panel, signal: Signal) -> Floats:
    if not len(dates):
        return np.empty((*medians.shape, len(LEVELS)))
    series, lag = _recent_series(signal.values, signal.kind, panel, period)
    changes = np.abs(series[:, lag:] - series[:, :-lag])
    share = np.where(np.isfinite(changes).sum(axis=1) < _FEW_CHANGES, _ASSUMED_CHANGE_WHEN_FEW, _ASSUMED_CHANGE)
    offsets = _walk_offsets(np.column_stack([changes, share * medians[:, :7].mean(axis=1)]))

    days = days_ahead(panel, signal, dates).clip(min=1)
    weeks_ahead = np.round(days / MEAN_MONTH_DAYS).clip(min=1) if period == "month" else days / 7
    if period == "day" and signal.kind == "count":
        weeks_ahead = np.ceil(weeks_ahead)  # A day's count is compared with the same weekday.
    summed = np.ceil(weeks_ahead).clip(max=_SUMMED_WEEKS).astype(int)
    spread = offsets[np.arange(len(offsets))[:, None], summed - 1] * np.sqrt(weeks_ahead / summed)[..., None]
    return np.asarray(np.maximum(medians[..., None] + spread, 0))


def _walk_offsets(sizes: Floats) -> Floats:
    """[region, weeks - 1, level]: quantiles of a sum of changes, drawn from [region, change] sizes with either sign."""
    ladder = np.sort(np.column_stack([np.zeros(len(sizes)), sizes]), axis=1)
    tops = np.isfinite(ladder).sum(axis=1) - 1
    offsets = np.empty((len(sizes), _SUMMED_WEEKS, len(LEVELS)))
    for top in np.unique(tops):
        rows = np.flatnonzero(tops == top)
        for start in range(0, len(rows), _WALKS_AT_ONCE):
            some = rows[start : start + _WALKS_AT_ONCE]
            offsets[some] = _walk(ladder[some, : top + 1])
    return offsets


def _walk(ladder: Floats) -> Floats:
    """`_walk_offsets` for rows that have as many sizes each, in ascending order."""
    # The draws are only a rule of integration: fixed, evenly spaced and shared, so a series depends on nothing else.
    position = (ladder.shape[1] - 1) * np.linspace(0, 1, _DRAWS // 2)
    below, above = (ladder.take(step(position).astype(int), axis=1) for step in (np.floor, np.ceil))
    drawn = below + (above - below) * (position % 1)
    changes = np.concatenate([drawn, -drawn], axis=1)

    walk, sizes = np.zeros_like(changes), []
    for order in _ORDERS:
        walk += changes.take(order, axis=1)
        ordered = np.abs(walk)
        ordered.sort(axis=1)
        sizes.append(ordered.take(_RANKS, axis=1))
    return np.asarray(np.sign(LEVELS - 0.5) * np.stack(sizes, axis=1))


def _recent_series(values: Floats, kind: Kind, panel: Panel, period: Period) -> tuple[Floats, int]:
    """Recent values for `period` on the panel's calendar, and the number of steps in its main period."""
    lag = panel.main_steps
    series = recent(values, (RECENT_WEEKS + 1) * lag)
    if kind != "count" or period == panel.period:
        return series, lag
    # Rolling weekly totals. Only a series that has no whole week uses its fullest ones, scaled up.
    windows = sliding_window_view(series, 7, axis=1)
    known = np.isfinite(windows).sum(axis=2)
    fullest = known.max(axis=1, keepdims=True).clip(min=1)
    return 7 * np.nansum(windows, axis=2) / np.where(known == fullest, known, np.nan), lag
