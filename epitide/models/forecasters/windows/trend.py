"""A damped trend: a safe forecast of a window's changes, for a model to improve on or to shrink towards."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from epitide.models.forecasters.windows.history import History, Windows, known_mean, read, soften
from epitide.panel import Floats, Ints, row_products
from epitide.vocabulary import QUANTILE_LEVELS

DAMPING = 0.75
STANDARD_QUANTILES = 0.85 * stdtrit(5, QUANTILE_LEVELS)

# The filter's model of weekly growth: the share of it that lasts a week, and the size of a week's change in it.
_PERSISTENCE = 0.85
_DRIFT = 0.12
_WEEKS_FILTERED = 12
_OUTLIER_SDS = 2.5
_LEVEL_SHIFT = np.log(5)
_WEEKS_OF_NOISE = 20
_LARGE_COUNT_VARIANCE = 0.003
_HALF_NOISY = 0.15


@dataclass(frozen=True)
class State:
    """[window]: the log weekly value without its noise, and its weekly growth. `noise` is that of the newest week."""

    level: Floats
    growth: Floats
    level_variance: Floats
    growth_variance: Floats
    noise: Floats

    @property
    def noise_share(self) -> Floats:
        """From 0 where a week's change can be believed, to 1 where it is all noise."""
        return np.asarray(self.noise**2 / (self.noise**2 + _HALF_NOISY**2))


@dataclass(frozen=True)
class Trend:
    """The centre of the change at each lead and its spread, like a standard deviation. Both are [window, lead]."""

    centre: Floats
    spread: Floats

    def quantiles(self) -> Floats:
        """[window, lead, level], with the heavy tails of Student's t."""
        return np.asarray(self.centre[..., None] + self.spread[..., None] * STANDARD_QUANTILES)


def damped_weeks(leads: Ints) -> Floats:
    """The change at each lead, in days, that a weekly growth of 1 makes as it fades."""
    return np.asarray(DAMPING * (1 - DAMPING ** (leads / 7)) / (1 - DAMPING))


def damped_trend(state: State, now: Floats, leads: Ints) -> Trend:
    """`now` is the log weekly value at the anchor, whose noise passes out of the weekly total within a week."""
    weeks, steps = leads / 7, damped_weeks(leads)
    renewed = np.minimum(weeks, 1)
    centre = np.outer(state.level - now, renewed) + np.outer(soften(state.growth), steps)
    variance = np.outer(state.noise**2 + state.level_variance, renewed) + np.outer(state.growth_variance, steps**2)
    return Trend(centre, np.sqrt(variance + (0.1 * weeks) ** 2))


def filter_state(history: History, windows: Windows) -> State:
    """A Kalman filter over each window's last weeks, giving less weight to a small, provisional or outlying week.

    A second outlying week on the same side is no outlier: the level has moved, and the filter follows it.
    """
    logs = read(history.logs, windows, history.weeks_back(_WEEKS_OF_NOISE))
    noise, extra_variance = _noise_variances(history, windows, logs)
    level, growth, covariance, outlying = np.zeros((4, len(logs)))
    level_variance, growth_variance = np.full(len(logs), 1e4), np.full(len(logs), 0.05)
    for back in reversed(range(_WEEKS_FILTERED)):
        growth = _PERSISTENCE * growth
        level = level + growth
        growth_variance = _PERSISTENCE**2 * growth_variance + _DRIFT**2
        level_variance = level_variance + 2 * _PERSISTENCE * covariance + growth_variance
        covariance = _PERSISTENCE * covariance + growth_variance

        seen = np.isfinite(logs[:, back])
        innovation = np.where(seen, logs[:, back] - level, 0)
        side = np.sign(innovation) * (np.abs(innovation) > _LEVEL_SHIFT)
        level_variance, outlying = level_variance + (side * outlying > 0) * innovation**2, side * (level_variance < 1)
        variance = level_variance + noise[:, back] + extra_variance
        precision = seen / (variance * np.maximum(1, np.abs(innovation) / (_OUTLIER_SDS * np.sqrt(variance))))
        level, growth = level + precision * level_variance * innovation, growth + precision * covariance * innovation
        growth_variance = growth_variance - precision * covariance**2
        left = 1 - precision * level_variance
        level_variance, covariance = left * level_variance, left * covariance
    return State(level, growth, level_variance, growth_variance, np.sqrt(noise[:, 0]))


def _noise_variances(history: History, windows: Windows, logs: Floats) -> tuple[Floats, Floats]:
    """[window, week back]: counting noise, scaled to the series' own roughness, plus the nowcast's variance.

    Third differences measure the roughness, because a smooth wave leaves little in them. A series too short to have
    any cannot tell a change from an error, so the second result, [window], adds a variance the size of its changes.
    """
    offsets = history.weeks_back(_WEEKS_OF_NOISE)
    counting = 1 / (np.exp(np.nan_to_num(read(history.bridged, windows, offsets))) + 1) + _LARGE_COUNT_VARIANCE
    expected = np.sqrt(2 / np.pi * (counting[:, :-3] + 9 * counting[:, 1:-2] + 9 * counting[:, 2:-1] + counting[:, 3:]))
    ratios = np.minimum(np.abs(np.diff(logs, n=3, axis=1)) / expected, 10)
    fade, known = 0.88 ** np.arange(ratios.shape[1]), np.isfinite(ratios)
    roughness = (row_products(np.nan_to_num(ratios), fade) + 1.5) / (row_products(known * 1.0, fade) + 1.5)
    noise = np.maximum(roughness, 0.5)[:, None] ** 2 * counting
    if history.signal.nowcast_sd is not None:
        noise += np.nan_to_num(read(history.signal.nowcast_sd, windows, offsets)) ** 2
    return noise, ~known.any(axis=1) * np.nan_to_num(known_mean(np.diff(logs, axis=1) ** 2)) / 2
