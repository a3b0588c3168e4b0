"""A panel's signals as log weekly values at every date, from which windows are read.

The models that run on a panel, one after another, share what they derive from it.
"""

import datetime as dt
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epitide.models.forecasters.windows.comovement import Comovement
from epitide.models.history import units_of
from epitide.panel import Floats, Ints, Panel, Signal, last_observed

FEWEST_DAYS_IN_WEEK = 4
# Late reports only add, so their mean lies above the median that the nowcast gives, by about this many deviations.
# Growth is averaged over weeks and regions, where that shortfall would read as a decline.
NOWCAST_SKEW = 0.35

Value = TypeVar("Value")

# By the panel's origin and identity, then by name.
_cache: dict[tuple[dt.date, int], dict[str, tuple[object, Any]]] = {}


@dataclass(frozen=True)
class Common:
    """All that a window takes from regions other than its own.

    `per_head` is [date]: the mean of the logs per head. `largest_events` follows the panel's events.
    """

    comovement: Comovement
    per_head: Floats
    largest_events: list[float]


@dataclass(frozen=True)
class Windows:
    """Each window's row in the panel, and the position of its anchor among the panel's dates."""

    rows: Ints
    anchors: Ints


@dataclass(frozen=True)
class History:
    """One signal of a panel. Weekly data is treated as daily data that is seen only every seventh day.

    If the panel is some rows of another, `of_whole` is what that one's regions have in common.
    """

    panel: Panel
    name: str
    of_whole: Common | None = None

    @property
    def week(self) -> int:
        """Dates in a week."""
        return 7 // self.panel.period_days

    @property
    def signal(self) -> Signal:
        return self.panel.signals[self.name]

    @cached_property
    def unit(self) -> Floats:
        """[region]: what values are divided by."""
        return units_of(self.signal)

    @cached_property
    def logs(self) -> Floats:
        """log(1 + weekly value), [region, date]: the total over the week up to each date, or a level's value."""
        values: Floats = self.signal.values / self.unit[:, None]
        if self.signal.nowcast_sd is not None:
            values = values * np.exp(NOWCAST_SKEW * np.minimum(self.signal.nowcast_sd, 0.5))
        if self.signal.kind != "level" and self.panel.period == "day":
            values = rolling_totals(values)
        return np.asarray(np.log1p(values))

    @cached_property
    def bridged(self) -> Floats:
        """`logs`, with each value standing in for up to two missing weeks after it."""
        latest = self.latest
        fresh = np.arange(latest.shape[1]) - latest <= 2 * self.week
        return np.where(fresh, np.take_along_axis(self.logs, latest, axis=1), np.nan)

    @cached_property
    def latest(self) -> Ints:
        """The position of the newest known value at each date, or 0 before there is one."""
        positions: Ints = ~np.isnan(self.logs) * np.arange(self.logs.shape[1], dtype=np.int32)
        return np.asarray(np.maximum.accumulate(positions, axis=1))

    @cached_property
    def first_case(self) -> Ints:
        """[region]: the position of its first value above zero, or one beyond the last date."""
        is_positive = self.logs > 0
        return np.asarray(np.where(is_positive.any(axis=1), is_positive.argmax(axis=1), is_positive.shape[1]))

    @cached_property
    def growth(self) -> Floats:
        """The change in `logs` over the week up to each date."""
        growth = np.full_like(self.logs, np.nan)
        growth[:, self.week :] = self.logs[:, self.week :] - self.logs[:, : -self.week]
        return growth

    @cached_property
    def log_population(self) -> Floats:
        """[region]. Places define their rates differently, so the heights of those do not compare, and it is NaN."""
        population = self.panel.population
        return np.log(np.where((population > 0) & (self.signal.kind != "rate"), population, np.nan))

    @cached_property
    def common(self) -> Common:
        return self.of_whole or Common(
            comovement=Comovement.of(self.logs, self.growth, self.panel),
            per_head=known_mean((self.bridged - self.log_population[:, None]).T),
            largest_events=[float(np.abs(values).max()) or 1 for values in self.panel.events.values()],
        )

    @property
    def comovement(self) -> Comovement:
        return self.common.comovement

    def peers(self, windows: Windows, offsets: Ints) -> Floats:
        """[window, offset]: how much faster than the shared growth a region's peers grew."""
        dates = windows.anchors[:, None] + offsets
        return self.comovement.of_peers(self.logs, self.growth, self.panel, windows.rows, dates)

    def weeks_back(self, count: int) -> Ints:
        """The offsets of an anchor's own week and those before it."""
        return -self.week * np.arange(count)

    def blank(self) -> "History":
        """A history of the same shape in which nothing is known, to stand in for a signal that has gone."""
        unknown = replace(self.signal, values=np.full_like(self.signal.values, np.nan))
        return History(replace(self.panel, signals={self.name: unknown}), self.name)

    def newest_windows(self) -> Windows:
        """One window for each region, anchored at its last weekly value, or at -1 if it has none."""
        return Windows(np.arange(len(self.logs)), last_observed(self.logs))


def rolling_totals(days: Floats) -> Floats:
    """Seven-day totals up to each observed day.

    A missing day takes the value of a week before, which keeps the weekday pattern, or else the mean of the others.
    """
    padded = np.pad(days, ((0, 0), (13, 0)), constant_values=np.nan)
    filled = np.where(np.isnan(padded[:, 7:]), padded[:, :-7], padded[:, 7:])
    known, totals = (
        sliding_window_view(values, days.shape[1], axis=1).sum(axis=1)
        for values in (~np.isnan(filled), np.nan_to_num(filled))
    )
    usable = (known >= FEWEST_DAYS_IN_WEEK) & ~np.isnan(days)
    return np.where(usable, totals * (7 / np.maximum(known, 1)), np.nan)


def read(values: Floats, windows: Windows, offsets: Ints) -> Floats:
    """[window, offset]: `values` at offsets from each anchor, NaN off the calendar. A 1-D array serves every region."""
    positions = windows.anchors[:, None] + offsets
    inside = (positions >= 0) & (positions < values.shape[-1])
    positions *= inside
    return np.where(inside, values[positions] if values.ndim == 1 else values[windows.rows[:, None], positions], np.nan)


def known_mean(values: Floats) -> Floats:
    """The mean of the last axis without its NaNs; NaN, and no warning, where nothing is known."""
    known = (~np.isnan(values)).sum(axis=-1)
    return np.where(known > 0, np.nansum(values, axis=-1) / np.maximum(known, 1), np.nan)


def soften(values: Floats, limit: float = 0.7) -> Floats:
    """Leaves ordinary weekly changes near linear, and holds those that a backlog makes within the limit."""
    return np.asarray(limit * np.tanh(values / limit))


def histories_of(panel: Panel, of_whole: Mapping[str, Common] | None = None) -> dict[str, History]:
    """Each holds a shallow copy of the panel, so that the cache does not keep the panel alive."""

    def build() -> dict[str, History]:
        return {name: History(replace(panel), name, of_whole[name] if of_whole else None) for name in panel.signals}

    return cached(panel, "histories", build)


def common_of(panel: Panel) -> dict[str, Common]:
    return {name: history.common for name, history in histories_of(panel).items()}


def cached(panel: Panel, name: str, build: Callable[[], Value], settings: object = None) -> Value:
    """What `build` returns, reused while the panel and the settings stay the same.

    It is dropped with the panel, so it must not refer to the panel itself. Callers must not change it.
    """
    key = panel.origin, id(panel)
    if (entries := _cache.get(key)) is None:
        # Tuning holds the panels of many origins. The partitions of one may be at work side by side.
        for other in [other for other in list(_cache) if other[0] != panel.origin]:
            _cache.pop(other, None)
        entries = _cache.setdefault(key, {})
        weakref.finalize(panel, _cache.pop, key, None)
    if (entry := entries.get(name)) is None or entry[0] != settings:
        entry = entries[name] = settings, build()
    value: Value = entry[1]
    return value


def forget_cached() -> None:
    """Once the forecasts are made, as it takes half as much memory again as the data does."""
    _cache.clear()
