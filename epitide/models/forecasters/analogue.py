"""Forecasts from what followed the most similar moments of past waves, in any region."""

from functools import partial
from typing import Annotated, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.models.forecasters.windows.features import LEVEL, OWN, SHARED, Features
from epitide.models.forecasters.windows.forecaster import TrainingSet, WindowForecaster
from epitide.models.forecasters.windows.history import soften
from epitide.models.forecasters.windows.newest import FromWindows
from epitide.models.tunable import Between
from epitide.panel import Floats, row_products

# Analogues with a residual of 0 that join the real ones, so that a few of those cannot move the forecast far.
_PRIOR_ANALOGUES: Final = 10


class Analogue(WindowForecaster):
    """Moments are alike in their growth, that of all regions, their height and, after two years, their season."""

    name: ClassVar[str] = "analogue"
    widening: ClassVar[float] = 0.9

    analogues: Annotated[int, Between(20, 400, log=True)] = Field(100, ge=1)
    """Past windows that each forecast draws on."""

    def corrections(self, training: TrainingSet) -> tuple[Floats, FromWindows]:
        """The intervals are those of the trend: a past window's nearest analogues are its own neighbours in time."""
        spread = training.past.trend.spread
        weights = (training.weights > 0) * np.median(spread, axis=0) / spread
        residuals = weights * spread * soften(training.residuals / spread, 2.5)
        correct = partial(_correct, _traits(training.past), residuals, weights, min(self.analogues, len(weights)))
        return np.zeros_like(training.residuals), correct


def _correct(past: Floats, residuals: Floats, weights: Floats, count: int, features: Features, *_: object) -> Floats:
    distances = (past**2).sum(axis=1) - 2 * row_products(_traits(features), past.T.copy())
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    return np.asarray(residuals[nearest].sum(axis=1) / (weights[nearest].sum(axis=1) + _PRIOR_ANALOGUES))


def _traits(features: Features) -> Floats:
    """[window, trait], scaled so that a difference of 1 matters about as much in each."""
    changes = features.changes
    traits = [
        10 * features.state.growth,
        3 * changes[OWN][:, 4:],
        5 * changes[SHARED],
        6 * changes[LEVEL],
        3 * features.state.noise_share,
        1.5 * features.year,
    ]
    return np.nan_to_num(np.column_stack(traits)).astype(np.float32)
