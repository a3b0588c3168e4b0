"""A cheap forecaster with a known best setting, in a module that worker processes can import."""

import os
from typing import Annotated, ClassVar

import numpy as np

from epitide.models.contract import Capabilities, FittedModel, Forecaster, Quantiles
from epitide.models.tunable import Between, OneOf


class Scaled(Forecaster):
    """Forecasts `factor` times the last day's count, with no spread. It notes each fit in the file `diary`."""

    name: ClassVar[str] = "scaled"

    factor: Annotated[float, Between(0.25, 4, log=True)] = 4
    depth: Annotated[int, Between(1, 5)] = 2
    flavour: Annotated[str, OneOf("plain", "sweet")] = "plain"
    breaks_above: float = 99
    declines: str = ""
    diary: str = os.devnull

    def fit(self, panel, context, previous=None):
        with open(self.diary, "a") as diary:  # noqa: PTH123
            print(os.getpid(), file=diary)
        if self.factor > self.breaks_above:
            raise ValueError("too large")
        return FittedModel()

    def predict(self, model, panel, context):
        level = self.factor * panel.signals["cases"].values[:, -1, None, None]
        level[np.array(panel.regions) == self.declines] = np.nan
        days, weeks = (np.ones((len(dates), 23)) for dates in (context.targets.days, context.targets.weeks))
        return {"cases": Quantiles(level * days, 7 * level * weeks, {self.declines: "is unwilling"})}


class ScaledBaseline(Forecaster):
    name: ClassVar[str] = "scaled_baseline"
    capabilities: ClassVar[Capabilities] = Capabilities(combines=True)

    factor: Annotated[float, Between(0.25, 4, log=True)] = 4

    def predict(self, model, panel, context):
        baseline = context.members["cases"]["baseline"]
        return {"cases": Quantiles(self.factor * baseline.days, self.factor * baseline.weeks)}
