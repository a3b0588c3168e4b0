"""The pretrained prior as it is, with nothing learned from the workspace."""

from typing import ClassVar

from epitide.models.forecasters.windows.forecaster import TrainingSet, WindowForecaster, unlearned
from epitide.models.forecasters.windows.newest import FromWindows
from epitide.vocabulary import Period


class Prior(WindowForecaster):
    """Where `autoregression` and `boosted` start from. Beside them, it shows what the workspace's own past adds."""

    name: ClassVar[str] = "prior"
    starts_from_prior: ClassVar[tuple[Period, ...]] = ("day", "week")

    def learn(self, training: TrainingSet) -> list[FromWindows]:
        return [unlearned] * training.signals
