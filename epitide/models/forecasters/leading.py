"""Forecasts a signal from another that runs ahead of it, as cases run ahead of deaths."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar, Final

import numpy as np

from epitide.models.contract import Capabilities
from epitide.models.forecasters.windows.features import Features, usual_ratio
from epitide.models.forecasters.windows.forecaster import TrainingSet, WindowForecaster, uncorrected
from epitide.models.forecasters.windows.history import History, read, soften
from epitide.models.forecasters.windows.newest import FromWindows
from epitide.models.forecasters.windows.trend import damped_trend, filter_state
from epitide.panel import Floats, row_products

_DELAYS_WEEKS: Final = (0, 1, 2, 3)
_SHARES: Final = (0.5, 0.75, 1.0)
_WEEKS_READ: Final = 13


class Leading(WindowForecaster):
    """The series keeps its recent ratio to the leader's delayed values, which go on along their damped trend.

    The leader, its delay and its share against the series' own trend are those that would have done best. Where no
    signal leads, the forecast is that trend.
    """

    name: ClassVar[str] = "leading"
    capabilities: ClassVar[Capabilities] = Capabilities(uses_covariates=True, ignores_events=True, estimates_ended=True)
    shares_learning: ClassVar[bool] = False

    def corrections(self, training: TrainingSet) -> tuple[Floats, FromWindows]:
        def loss(candidate: tuple[Floats, FromWindows]) -> float:
            errors = np.abs(training.residuals - candidate[0])
            return float((training.weights * errors / training.past.trend.spread).sum())

        return min(_candidates(training), key=loss)


def _candidates(training: TrainingSet) -> Iterator[tuple[Floats, FromWindows]]:
    yield uncorrected(training.past), uncorrected
    for position, leader in enumerate(training.covariates):
        for delay, past in enumerate(_led(training.history, leader, training.past)):
            yield from ((share * past, partial(_correct, position, delay, share)) for share in _SHARES)


def _correct(
    leader: int, delay: int, share: float, features: Features, history: History, covariates: Sequence[History]
) -> Floats:
    return share * list(_led(history, covariates[leader], features))[delay]


def _led(history: History, leader: History, features: Features) -> Iterator[Floats]:
    """For each delay, [window, lead]: how far the leader's forecast lies from the trend, or 0 without a leader."""
    weeks, offsets = features.leads / 7, history.weeks_back(_WEEKS_READ)
    own, known = (read(series.bridged, features.windows, offsets) for series in (history, leader))
    ahead = np.arange(1, int(weeks.max()) + 3)
    coming = known[:, :1] + damped_trend(filter_state(leader, features.windows), known[:, 0], 7 * ahead).centre
    course = np.hstack([coming[:, ::-1], known])
    # Delays vary from person to person, so each week shares in its neighbours.
    blurred = np.log1p(0.2 * np.expm1(course[:, :-2]) + 0.6 * np.expm1(course[:, 1:-1]) + 0.2 * np.expm1(course[:, 2:]))
    anchor = len(ahead) - 1
    for delay in _DELAYS_WEEKS:
        delayed = np.maximum(blurred[:, delay:], 0)
        by_week = np.log1p(usual_ratio(own, delayed[:, anchor:])[:, None] * np.expm1(delayed[:, anchor::-1]))
        by_week[:, 0] = features.now
        between = np.maximum(1 - np.abs(weeks - np.arange(anchor + 1)[:, None]), 0)
        yield np.nan_to_num(soften(row_products(by_week, between) - features.now[:, None] - features.trend.centre, 2))
