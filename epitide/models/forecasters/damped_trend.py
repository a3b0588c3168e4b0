"""Each series' recent growth, on the log scale, fading week by week."""

from typing import ClassVar

import numpy as np

from epitide.models.forecasters.windows.forecaster import TrainingSet, WindowForecaster
from epitide.panel import Floats


class DampedTrend(WindowForecaster):
    """Only the intervals are learned from other regions."""

    name: ClassVar[str] = "damped_trend"

    def corrections(self, training: TrainingSet) -> tuple[Floats, Floats]:
        return np.zeros_like(training.past.trend.centre), np.zeros_like(training.newest.trend.centre)
