"""A damped trend: a safe forecast of a window's changes, for a model to improve on or to shrink towards."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from epitide.models.windows.history import History, Windows, read
from epitide.panel import Floats, Ints
from epitide.vocabulary import QUANTILE_LEVELS

DAMPING = 0.7
TYPICAL_VOLATILITY = 0.15
STANDARD_QUANTILES = stdtrit(5, QUANTILE_LEVELS)


@dataclass(frozen=True)
class Trend:
    """The centre of the change at each lead and its spread, like a standard deviation. Both are [window, lead]."""

    centre: Floats
    spread: Floats

    def quantiles(self) -> Floats:
        """[window, lead, level], with the heavy tails of Student's t."""
        return np.asarray(self.centre[..., None] + self.spread[..., None] * STANDARD_QUANTILES)


def volatility(logs: Floats) -> Floats:
    """The mean absolute change in growth over [window, week], counting a typical value as one more week."""
    surprises = np.minimum(np.abs(np.diff(logs, n=2, axis=1)), 2.0)
    return np.asarray((np.nansum(surprises, axis=1) + TYPICAL_VOLATILITY) / ((~np.isnan(surprises)).sum(axis=1) + 1))


def damped_trend(history: History, windows: Windows, leads: Ints) -> Trend:
    """Recent growth fades week by week, and is trusted less in a noisy series. `leads` are in days."""
    logs = read(history.bridged, windows, -history.week * np.arange(10))
    noise = volatility(logs)[:, None]
    growth = np.clip(np.nan_to_num(logs[:, :2] - logs[:, 1:3]), -0.7, 0.7) @ np.array([[0.7], [0.3]])
    trust = 1 / (1 + (noise / 0.4) ** 2)
    weeks = leads / 7
    centre = trust * growth * DAMPING * (1 - DAMPING**weeks) / (1 - DAMPING)
    spread = np.sqrt((0.6 * noise) ** 2 * np.sqrt(weeks) + (0.14 * weeks) ** 2)
    return Trend(centre, spread)
