"""The `sird` and `arima_sird` forecasters."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, ClassVar, Final, Literal

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Prediction
from epitide.models.forecasters.papers.sird import comparators
from epitide.models.forecasters.papers.sird.comparators import ConstantRates, Order, RateArima, tune
from epitide.models.forecasters.papers.sird.from_panel import (
    CAPABILITIES,
    INFECTIOUS_DAYS,
    from_panel,
    sird_signals,
    to_predictions,
)
from epitide.panel import Panel

_TUNING_HORIZON: Final = 14
_TUNING_ORIGINS: Final = 12
# Not a whole week, so that the origins fall on every weekday.
_DAYS_BETWEEN_ORIGINS: Final = 5
_MOST_TUNING_REGIONS: Final = 64


class _RateForecaster(Forecaster):
    """A fit picks one candidate for the whole panel, on recent origins. Each forecast estimates the rates afresh."""

    capabilities: ClassVar[Capabilities] = CAPABILITIES

    preset: Literal["quick", "published"] = "quick"
    """`published` gives the paper's candidates and fit. A key that is set as well takes precedence."""
    windows: list[Annotated[int, Field(ge=2, le=366)]] | None = Field(None, min_length=1)
    """The lengths of recent history to choose among, in days."""
    infectious_days: float = Field(INFECTIOUS_DAYS, ge=1)
    """The mean time that a case stays active, where recoveries are not reported."""

    @abstractmethod
    def candidates(self) -> Sequence[ConstantRates | RateArima]:
        """The first is used until there is enough history to choose."""

    def signals(self, panel: Panel) -> list[str]:
        return sird_signals(panel)

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        history, candidates = from_panel(panel, self.infectious_days), self.candidates()
        ages = _TUNING_HORIZON + _DAYS_BETWEEN_ORIGINS * np.arange(_TUNING_ORIGINS)
        days = int(ages[-1]) + max(31, *(candidate.window + 1 for candidate in candidates))
        recent = history.recent(days)
        largest = np.argsort(-np.nan_to_num(recent.confirmed[:, -1]), kind="stable")[:_MOST_TUNING_REGIONS]
        return FittedModel(_described(tune(candidates, recent[largest], days - 1 - ages, _TUNING_HORIZON)))

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        candidates = self.candidates()
        chosen = next((one for one in candidates if _described(one) == model.values), candidates[0])
        history = from_panel(panel, self.infectious_days)
        rates = chosen.rates(history.recent(chosen.window + 1), history.days_to_forecast(panel, context.targets))
        return to_predictions(history, rates, panel, context.targets)

    def _windows(self, quick: Sequence[int]) -> Sequence[int]:
        return self.windows or (comparators.PUBLISHED_WINDOWS if self.preset == "published" else quick)


class Sird(_RateForecaster):
    """The rates of infection, recovery and death stay as they recently were."""

    name: ClassVar[str] = "sird"

    def candidates(self) -> list[ConstantRates]:
        fit_to: Literal["flows", "counts"] = "counts" if self.preset == "published" else "flows"
        return [ConstantRates(window, fit_to) for window in self._windows(quick=(7, 14, 28, 56))]


class ArimaSird(_RateForecaster):
    """The rates of infection, recovery and death each follow a small ARIMA."""

    name: ClassVar[str] = "arima_sird"

    orders: list[Order] = Field(list(comparators.PUBLISHED_ORDERS), min_length=1)
    """The orders to choose among, each as [p, d, q] with no term above 1."""

    def candidates(self) -> list[RateArima]:
        return [RateArima(window, order) for window in self._windows(quick=(14, 28, 56)) for order in self.orders]


def _described(candidate: ConstantRates | RateArima) -> dict[str, object]:
    """As it reads after a round trip through JSON."""
    return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(candidate).items()}
