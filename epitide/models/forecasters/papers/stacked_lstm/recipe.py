"""The settings of a stack, and series cut into the windows that it sees. `published.toml` has the paper's settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator

from epitide.config.base import Settings
from epitide.models.forecasters.papers import read_toml
from epitide.panel import Floats
from epitide.vocabulary import Kind, Period

Units = Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]

_WINDOW_AND_OUTPUTS: Final[dict[Period, tuple[int, int]]] = {"day": (14, 28), "week": (6, 4)}
# Added before a logarithm, as a share of the window's mean, so that a day without reports is no outlier.
_OFFSET: Final = 0.2


class Recipe(Settings):
    preset: Literal["quick", "published"] = "quick"
    """Where the other settings' defaults come from. `published` takes about half an hour a series."""
    per_series: bool = False
    """Train a network for each series, instead of one for each signal."""
    units: Units = (16, 12, 8)
    """Each layer's units in each direction, lowest layer first."""
    units_by_signal: dict[str, Units] = Field(default_factory=dict)
    """Replaces `units` for the signals named."""
    bidirectional_layers: int = Field(2, ge=0)
    """How many of the lowest layers read the window in both directions."""
    window: int | None = Field(None, ge=2, le=366)
    """Periods that the network reads. Left out, 14 days or 6 weeks."""
    outputs: int | None = Field(None, ge=1, le=366)
    """Periods that it forecasts at once; later ones come from feeding those back. Left out, 28 days or 4 weeks."""
    scaling: Literal["window", "range"] = "window"
    """`window` takes logarithms relative to each window's mean; `range` maps each series' history to [0, 1]."""
    loss: Literal["absolute", "squared"] = "absolute"
    """The error to minimise: `absolute` or `squared`."""
    dropout: float = Field(0.1, ge=0, lt=1)
    """Applied after each layer."""
    learning_rate: float = Field(0.01, gt=0, le=1)
    """The optimiser's step size."""
    batch: int = Field(48, ge=1)
    """Windows in each step."""
    epochs: int = Field(11, ge=1)
    """The most epochs to train for."""
    batches_per_epoch: int = Field(14, ge=0)
    """Bounds the cost of an epoch, however much data there is. With 0, an epoch takes every window."""
    validation_share: float = Field(0, ge=0, le=0.5)
    """The latest share of the history to hold out. The epoch that does best on it is kept."""
    patience: int = Field(0, ge=0)
    """Stop after this many epochs without a better validation loss. With 0, never stop early."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("preset") != "published":
            return data
        published = read_toml("epitide.models.forecasters.papers.stacked_lstm", "published.toml")
        # Units that the user gives are meant for deaths too.
        return {**published, **({"units_by_signal": {}} if "units" in data else {}), **data}

    def units_for(self, signal: str) -> tuple[int, ...]:
        return self.units_by_signal.get(signal, self.units)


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
