"""Forecasts from what followed the most similar moments of past waves, in any region."""

from typing import Annotated, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.models.forecasters.windows.features import OWN, SHARED, STANDING, View
from epitide.models.forecasters.windows.forecaster import Lesson, WindowForecaster
from epitide.models.forecasters.windows.history import soften
from epitide.models.tunable import Between
from epitide.panel import Floats

# Analogues of no surprise that join the real ones, so that a few of those cannot move the forecast far.
_CALM_ANALOGUES: Final = 10


class Analogue(WindowForecaster):
    """Moments are alike in their growth, that of all regions, their height and, after two years, their season."""

    name: ClassVar[str] = "analogue"
    widening: ClassVar[float] = 0.9

    analogues: Annotated[int, Between(20, 400, log=True)] = Field(100, ge=1)
    """Past windows that each forecast draws on."""

    def corrections(self, lesson: Lesson) -> tuple[Floats, Floats]:
        """The intervals are those of the trend: a past window's nearest analogues are its own neighbours in time."""
        past, newest = _portrait(lesson.past), _portrait(lesson.newest)
        distances = (past**2).sum(axis=1) - 2 * newest @ past.T
        count = min(self.analogues, len(past))
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        spread = lesson.past.trend.spread
        weights = (lesson.weights > 0) * np.median(spread, axis=0) / spread
        surprises = weights * spread * soften(lesson.surprises / spread, 2.5)
        means = surprises[nearest].sum(axis=1) / (weights[nearest].sum(axis=1) + _CALM_ANALOGUES)
        return np.zeros_like(lesson.surprises), means


def _portrait(view: View) -> Floats:
    """[window, trait], scaled so that a difference of 1 matters about as much in each."""
    changes = view.changes
    traits = [
        10 * view.state.growth,
        3 * changes[OWN][:, 4:],
        5 * changes[SHARED],
        6 * changes[STANDING],
        3 * view.state.noise_share,
        1.5 * view.year,
    ]
    return np.nan_to_num(np.column_stack(traits)).astype(np.float32)
