"""A member whose forecast depends on every fit and update that it has been through, so that none goes unnoticed."""

import numpy as np

from epitide.models.contract import FittedModel, Forecaster, Points


class Momentum(Forecaster):
    name = "momentum"

    memory: float = 0.5

    def fit(self, panel, context, previous=None):
        return self.update(
            FittedModel({"growth": 0.01 + (previous.values["growth"] if previous else 0)}), panel, context
        )

    def update(self, model, panel, context):
        values = panel.signals["cases"].values
        growth = np.log(np.nansum(values[:, -7:]) + 1) - np.log(np.nansum(values[:, -14:-7]) + 1)
        return FittedModel({"growth": self.memory * model.values["growth"] + (1 - self.memory) * float(growth) / 4})

    def predict(self, model, panel, context):
        level = np.nanmean(panel.signals["cases"].values[:, -21:], axis=1, keepdims=True)
        return {"cases": Points(np.repeat(level * np.exp(model.values["growth"]), len(context.targets.steps), axis=1))}
