"""One robust linear model of growth for all regions at once."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel
from epitide.models.forecasters.monthly.forecasting import monthly_predictors, ridge
from epitide.models.forecasters.windows.features import LEVEL, SHARED, Features
from epitide.models.forecasters.windows.forecaster import TrainingSet, WindowForecaster
from epitide.models.forecasters.windows.newest import FromWindows
from epitide.models.forecasters.windows.trend import damped_weeks
from epitide.models.partitioned import Predictor
from epitide.models.tunable import Between
from epitide.panel import Floats, Panel, row_products
from epitide.vocabulary import Period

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
    capabilities: ClassVar[Capabilities] = Capabilities(
        periods=("day", "week", "month"), uses_covariates=True, estimates_ended=True
    )
    widening: ClassVar[float] = 1.05
    # Daily series show a turn sooner than the prior's weeks do, and the ensemble gains by members that differ.
    starts_from_prior: ClassVar[tuple[Period, ...]] = ("week",)

    penalty: Annotated[float, Between(0.2, 20, log=True)] = Field(1.5, gt=0)
    """The ridge penalty, which pulls the forecast towards the damped trend."""

    def predictors(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Predictor]:
        if panel.period == "month":
            return monthly_predictors(self.signals(panel), context.targets, ridge)
        return super().predictors(model, panel, context)

    def corrections(self, training: TrainingSet) -> tuple[Floats, FromWindows]:
        past, growth = _expected_turn(training.past), _growth_features(training.past)
        penalties, by_lead = np.diag(self.penalty * _penalties(training.past)), []
        for lead in range(past.shape[1]):
            seen = np.hstack([growth, _calendar_features(training.past, lead)])
            by_lead.append(_huber_ridge(training, lead, seen, past[:, lead], penalties))
            past[:, lead] += seen @ by_lead[-1]
        return past, partial(_correct, by_lead)


def _correct(coefficients: Sequence[Floats], features: Features, *_: object) -> Floats:
    corrections, growth = _expected_turn(features), _growth_features(features)
    for lead, own in enumerate(coefficients):
        corrections[:, lead] += row_products(np.hstack([growth, _calendar_features(features, lead)]), own)
    return corrections


def _expected_turn(features: Features) -> Floats:
    """[window, lead]: a share of how the usual change departs from its damped trend. The prior has allowed for that."""
    turn = features.season[:, 1:] - np.outer(features.season[:, 0], damped_weeks(features.leads))
    return np.asarray(turn * (_SEASON_BELIEF if features.prior is None else 0))


def _growth_features(features: Features) -> Floats:
    changes = np.nan_to_num(np.hstack(list(features.changes.values())))
    slide = 2 * (features.state.noise_share[:, None] - _TYPICAL_NOISE_SHARE)
    return np.hstack([changes, changes * slide], dtype=np.float32)


def _calendar_features(features: Features, lead: int) -> Floats:
    usual_change = features.season[:, 1 + lead] / np.sqrt(features.leads[lead] / 7)
    turn = features.turn[:, lead] / np.sqrt(features.leads[lead] / 7)
    return np.column_stack([features.season[:, 0], usual_change, turn, features.events[:, lead] / 2]).astype(np.float32)


def _penalties(features: Features) -> Floats:
    by_change = [
        _SHARED_PENALTY if name.startswith((SHARED, LEVEL)) else 1.0
        for name, block in features.changes.items()
        for _ in range(block.shape[1])
    ]
    return np.array([*by_change, *by_change, *[_SHARED_PENALTY] * (3 + features.events.shape[2])])


def _huber_ridge(training: TrainingSet, lead: int, inputs: Floats, prior: Floats, penalties: Floats) -> Floats:
    """Reweighted least squares. A window counts for less if it is of a kind that is hard to forecast."""
    weeks = training.past.leads[lead] / 7
    typical = np.sqrt(0.02 * min(weeks, 1) + (0.13 * weeks) ** 2)
    spread = training.past.trend.spread[:, lead]
    errors = target = training.residuals[:, lead] - prior
    for _ in range(_ROUNDS):
        weights = training.weights[:, lead] * (typical / spread) ** 1.5 / np.maximum(2 * np.abs(errors) / spread, 1)
        roots = np.sqrt(weights).astype(np.float32)
        scaled = inputs * roots[:, None]
        moments = (roots * target).astype(np.float32) @ scaled
        coefficients = np.linalg.solve(scaled.T @ scaled + penalties, moments).astype(np.float32)
        errors = target - inputs @ coefficients
    return coefficients
