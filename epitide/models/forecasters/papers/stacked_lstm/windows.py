"""Series cut into windows, on the scale that the network sees."""

from dataclasses import dataclass
from typing import Final, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epitide.models.forecasters.papers.stacked_lstm.recipe import Recipe
from epitide.panel import Floats
from epitide.vocabulary import Kind, Period

_WINDOW_AND_OUTPUTS: Final[dict[Period, tuple[int, int]]] = {"day": (14, 28), "week": (6, 4)}
# Added before a logarithm, as a share of the window's mean, so that a day without reports is no outlier.
_OFFSET: Final = 0.2


@dataclass(frozen=True)
class Layout:
    """Lengths in periods. `cycle` is 7 where weekdays differ, and otherwise 1. `unit` is 1 for a count, else 0."""

    window: int
    outputs: int
    cycle: int
    unit: float

    @classmethod
    def of(cls, recipe: Recipe, period: Period, kind: Kind) -> Self:
        window, outputs = _WINDOW_AND_OUTPUTS[period]
        window = recipe.window or window
        cycle = 7 if period == "day" and kind == "count" and window >= 7 else 1
        return cls(window, recipe.outputs or outputs, cycle, float(kind == "count"))


class RangeScale:
    """Min-max scaling, for [window, 2] lowest and highest values."""

    def __init__(self, windows: Floats, ranges: Floats) -> None:
        self._lowest, self._span = ranges[:, :1], np.diff(ranges)
        self._divisor = np.where(self._span > 0, self._span, 1)
        self.inputs = self.targets(windows)

    def targets(self, values: Floats) -> Floats:
        return np.asarray((values - self._lowest) / self._divisor)

    def restore(self, outputs: Floats) -> Floats:
        return np.asarray(np.maximum(outputs * self._span + self._lowest, 0))


class WindowScale:
    """Logarithms relative to each window's mean, so that regions of any size, and new heights, look alike.

    A target is the departure from a flat forecast: the last cycle's level, with the window's weekday pattern.
    """

    def __init__(self, windows: Floats, layout: Layout) -> None:
        offset = _OFFSET * windows.mean(axis=1, keepdims=True) + layout.unit
        self._offset = np.where(offset > 0, offset, 1)
        logs = self._logs(windows)
        cycles = logs[:, layout.window % layout.cycle :].reshape(len(logs), -1, layout.cycle)
        levels = cycles.mean(axis=2, keepdims=True)
        self._flat = (levels[:, -1] + (cycles - levels).mean(axis=1))[:, np.arange(layout.outputs) % layout.cycle]
        self.inputs = logs - levels[:, -1]

    def targets(self, values: Floats) -> Floats:
        return np.asarray(self._logs(values) - self._flat)

    def restore(self, outputs: Floats) -> Floats:
        return np.asarray(np.maximum(np.expm1(outputs + self._flat), 0) * self._offset)

    def _logs(self, values: Floats) -> Floats:
        return np.asarray(np.log1p(values / self._offset))


def scale_of(recipe: Recipe, layout: Layout, windows: Floats, ranges: Floats) -> RangeScale | WindowScale:
    return RangeScale(windows, ranges) if recipe.scaling == "range" else WindowScale(windows, layout)


def ranges_of(values: Floats) -> Floats:
    """[series, 2]: the lowest and highest of [series, date] values."""
    return np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])


def bridged(values: Floats) -> Floats:
    """[series, date], with straight lines across the gaps between observations."""
    return pd.DataFrame(values.T, dtype=float).interpolate(limit_area="inside").to_numpy().T


def examples(
    values: Floats, ranges: Floats, recipe: Recipe, layout: Layout, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Scaled [example, window] inputs and [example, output] targets, which are NaN where unknown.

    A window must end with an observation, or its bridge would give away the value that follows.
    """
    if values.shape[1] <= layout.window:
        return np.empty((0, layout.window)), np.empty((0, layout.outputs))
    windows = sliding_window_view(bridged(values)[:, :-1], layout.window, axis=1)
    later = np.pad(values[:, layout.window :], ((0, 0), (0, layout.outputs - 1)), constant_values=np.nan)
    outcomes = sliding_window_view(later, layout.outputs, axis=1)
    totals = windows.sum(axis=2)
    usable = np.isfinite(totals + values[:, layout.window - 1 : -1] + outcomes[..., 0])
    rows, starts = np.nonzero(usable & (totals > 0) if recipe.scaling == "window" else usable)
    most = recipe.epochs * recipe.batches_per_epoch * recipe.batch
    if 0 < most < len(rows):
        chosen = random.choice(len(rows), most, replace=False)
        rows, starts = rows[chosen], starts[chosen]
    if not len(rows):
        return windows[rows, starts], outcomes[rows, starts]
    scale = scale_of(recipe, layout, windows[rows, starts], ranges[rows])
    return scale.inputs, scale.targets(outcomes[rows, starts])
