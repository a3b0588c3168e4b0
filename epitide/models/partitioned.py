"""Forecasters that learn once from the whole panel, and can then predict any of its rows without the others."""

from abc import abstractmethod
from collections.abc import Callable

from epitide.models.contract import Context, FittedModel, Forecaster, Prediction, Quantiles
from epitide.panel import Panel

Predictor = Callable[[Panel], Quantiles]


class PartitionedForecaster(Forecaster):
    @abstractmethod
    def predictors(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Predictor]:
        """For each of `self.signals(panel)`, a function from some rows of the panel to their quantiles.

        It travels to every partition, so it must be picklable and must not grow with the panel. A row's quantiles must
        not depend on the rows that come with it, nor must the covariates that `without` names.
        """

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {name: predict(panel) for name, predict in self.predictors(model, panel, context).items()}

    def can_partition(self, panel: Panel) -> bool:
        """If not, its predictors are given the whole panel. So is a subclass with a `predict` of its own."""
        return type(self).predict is PartitionedForecaster.predict
