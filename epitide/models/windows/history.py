"""A panel's signals as log weekly values at every date, from which windows are read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epitide.panel import Flags, Floats, Ints, Panel, last_observed

FEWEST_DAYS_IN_WEEK = 4
TYPICAL_RATE = 100.0


@dataclass(frozen=True)
class Windows:
    """Each window's row in the panel, and the position of its anchor among the panel's dates."""

    rows: Ints
    anchors: Ints


@dataclass(frozen=True)
class History:
    """One signal of a panel. Weekly data is treated as daily data that is seen only every seventh day."""

    panel: Panel
    name: str

    @property
    def week(self) -> int:
        """Dates in a week."""
        return 7 // self.panel.period_days

    @cached_property
    def logs(self) -> Floats:
        """log(1 + weekly value), [region, date]: a count's total over the week up to each date, or else its value."""
        signal = self.panel.signals[self.name]
        values = signal.values
        if signal.kind == "rate" and (values > 0).any():
            # Rates come in any unit, and adding 1 would flatten a small one.
            values = values * (TYPICAL_RATE / values[values > 0].mean())
        if signal.kind != "level" and self.panel.period == "day":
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
        return np.maximum.accumulate(np.where(np.isnan(self.logs), 0, np.arange(self.logs.shape[1])), axis=1)

    @cached_property
    def growth(self) -> Floats:
        """The change in `logs` over the week up to each date."""
        growth = np.full_like(self.logs, np.nan)
        growth[:, self.week :] = self.logs[:, self.week :] - self.logs[:, : -self.week]
        return growth

    @cached_property
    def shared_growth(self) -> Floats:
        """The median growth across regions, [date]. Aggregates count only when there is nothing else."""
        parts: Flags = ~self.panel.aggregate & ~np.isnan(self.growth).all(axis=1)
        growth = self.growth[parts] if parts.any() else self.growth
        return pd.DataFrame(growth).median().to_numpy()

    def blank(self) -> "History":
        """A history of the same shape in which nothing is known, to stand in for a signal that has gone."""
        signal = self.panel.signals[self.name]
        unknown = replace(signal, values=np.full_like(signal.values, np.nan))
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
    known = sliding_window_view(~np.isnan(filled), 7, axis=1).sum(axis=2)
    totals = sliding_window_view(np.nan_to_num(filled), 7, axis=1).sum(axis=2)
    usable = (known >= FEWEST_DAYS_IN_WEEK) & ~np.isnan(days)
    return np.where(usable, totals * (7 / np.maximum(known, 1)), np.nan)


def read(values: Floats, windows: Windows, offsets: Ints) -> Floats:
    """[window, offset]: `values` at offsets from each anchor, NaN off the calendar. A 1-D array serves every region."""
    positions = windows.anchors[:, None] + offsets
    inside = (positions >= 0) & (positions < values.shape[-1])
    positions = np.where(inside, positions, 0)
    return np.where(inside, values[positions] if values.ndim == 1 else values[windows.rows[:, None], positions], np.nan)


def known_mean(values: Floats) -> Floats:
    """The mean of the last axis without its NaNs; NaN, and no warning, where nothing is known."""
    known = (~np.isnan(values)).sum(axis=-1)
    return np.where(known > 0, np.nansum(values, axis=-1) / np.maximum(known, 1), np.nan)
