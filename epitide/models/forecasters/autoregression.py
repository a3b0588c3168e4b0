"""One robust linear model of growth for all regions at once."""

from typing import Annotated, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities
from epitide.models.forecasters.windows.features import SHARED, STANDING, View
from epitide.models.forecasters.windows.forecaster import Lesson, WindowForecaster
from epitide.models.forecasters.windows.trend import damped_weeks
from epitide.models.tunable import Between
from epitide.panel import Floats

# A feature that is alike for all regions has been tried once a week, however many regions there are.
_SHARED_PENALTY: Final = 4.0
# The share of the usual seasonal turn that is expected before the data has had its say.
_SEASON_BELIEF: Final = 0.4
_TYPICAL_NOISE_SHARE: Final = 0.35
_ROUNDS: Final = 3


class Autoregression(WindowForecaster):
    """Regresses the trend's error at each lead on the growth of the series, its peers, all regions and other signals.

    Each coefficient slides with the series' noise, so that small and large regions can share one model. There is no
    intercept: that epidemics have mostly risen, or mostly fallen, is no reason to expect it again.
    """

    name: ClassVar[str] = "autoregression"
    capabilities: ClassVar[Capabilities] = Capabilities(uses_covariates=True)
    widening: ClassVar[float] = 1.05
    rehearses: ClassVar[bool] = True

    penalty: Annotated[float, Between(0.2, 20, log=True)] = Field(1.5, gt=0)
    """The ridge penalty, which pulls the forecast towards the damped trend."""

    def corrections(self, lesson: Lesson) -> tuple[Floats, Floats]:
        views = lesson.past, lesson.newest
        growths = [_growth_features(view) for view in views]
        past, newest = (_SEASON_BELIEF * _seasonal_turn(view) for view in views)
        penalties = np.diag(self.penalty * _penalties(lesson.past))
        for lead in range(past.shape[1]):
            seen, new = (
                np.hstack([growth, _calendar_features(view, lead)]) for growth, view in zip(growths, views, strict=True)
            )
            coefficients = _huber_ridge(lesson, lead, seen, past[:, lead], penalties)
            past[:, lead] += seen @ coefficients
            newest[:, lead] += new @ coefficients
        return past, newest


def _seasonal_turn(view: View) -> Floats:
    """[window, lead]: how the usual change departs from the damped trend of the usual growth."""
    return np.asarray(view.season[:, 1:] - np.outer(view.season[:, 0], damped_weeks(view.leads)))


def _growth_features(view: View) -> Floats:
    changes = np.nan_to_num(np.hstack(list(view.changes.values())))
    slide = 2 * (view.state.noise_share[:, None] - _TYPICAL_NOISE_SHARE)
    return np.hstack([changes, changes * slide], dtype=np.float32)


def _calendar_features(view: View, lead: int) -> Floats:
    usual_change = view.season[:, 1 + lead] / np.sqrt(view.leads[lead] / 7)
    return np.column_stack([view.season[:, 0], usual_change, view.events[:, lead] / 2]).astype(np.float32)


def _penalties(view: View) -> Floats:
    by_change = [
        _SHARED_PENALTY if name.startswith((SHARED, STANDING)) else 1.0
        for name, block in view.changes.items()
        for _ in range(block.shape[1])
    ]
    return np.array([*by_change, *by_change, *[_SHARED_PENALTY] * (2 + view.events.shape[2])])


def _huber_ridge(lesson: Lesson, lead: int, features: Floats, prior: Floats, penalties: Floats) -> Floats:
    """Reweighted least squares. A window counts for less if it is of a kind that is hard to forecast."""
    weeks = lesson.past.leads[lead] / 7
    typical = np.sqrt(0.02 * min(weeks, 1) + (0.13 * weeks) ** 2)
    spread = lesson.past.trend.spread[:, lead]
    errors = target = lesson.surprises[:, lead] - prior
    for _ in range(_ROUNDS):
        weights = lesson.weights[:, lead] * (typical / spread) ** 1.5 / np.maximum(2 * np.abs(errors) / spread, 1)
        roots = np.sqrt(weights).astype(np.float32)
        scaled = features * roots[:, None]
        moments = (roots * target).astype(np.float32) @ scaled
        coefficients = np.linalg.solve(scaled.T @ scaled + penalties, moments).astype(np.float32)
        errors = target - features @ coefficients
    return coefficients
