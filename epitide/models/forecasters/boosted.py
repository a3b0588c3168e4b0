"""Gradient-boosted trees for all regions at once."""

from functools import partial
from typing import Annotated, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel
from epitide.models.forecasters.monthly.forecasting import monthly_predictors, ridge_and_trees
from epitide.models.forecasters.tree_support import SHARED_PARAMETERS, Trees, load_library
from epitide.models.forecasters.windows.features import Features
from epitide.models.forecasters.windows.forecaster import TrainingSet, WindowForecaster
from epitide.models.forecasters.windows.newest import FromWindows
from epitide.models.partitioned import Predictor
from epitide.models.tunable import Between
from epitide.panel import Floats, Panel
from epitide.vocabulary import Period

_FEWEST_EXAMPLES: Final = 200
_LEADS_PER_WINDOW: Final = 2.5
# Region-weeks of evidence at which the trees are believed by half.
_EVEN_TRUST: Final = 60
_PARAMETERS: Final = SHARED_PARAMETERS | {
    "alpha": 0.6,
    "learning_rate": 0.12,
    "boost_from_average": False,
    "feature_fraction": 0.4,
}


class Boosted(WindowForecaster):
    """One booster learns the trend's error at every lead, which is one of its features."""

    name: ClassVar[str] = "boosted"
    capabilities: ClassVar[Capabilities] = Capabilities(
        periods=("day", "week", "month"), uses_covariates=True, estimates_ended=True
    )
    widening: ClassVar[float] = 1.15
    starts_from_prior: ClassVar[tuple[Period, ...]] = ("day", "week")

    trees: Annotated[int, Between(30, 400, log=True)] = Field(100, ge=1, le=10_000)
    """Rounds of boosting."""
    leaves: Annotated[int, Between(4, 64, log=True)] = Field(14, ge=2, le=1024)
    """The most leaves in a tree."""

    def predictors(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Predictor]:
        load_library()  # So that a broken installation shows before there is enough data to grow trees.
        if panel.period == "month":
            return monthly_predictors(self.signals(panel), context.targets, ridge_and_trees)
        return super().predictors(model, panel, context)

    def corrections(self, training: TrainingSet) -> tuple[Floats, FromWindows]:
        past = training.past
        # A window's leads say much the same, so a few of them are enough.
        chance = _LEADS_PER_WINDOW / len(past.leads)
        used = (training.weights > 0) & (np.random.default_rng(training.seed).random(training.weights.shape) < chance)
        if used.sum() < _FEWEST_EXAMPLES:
            return super().corrections(training)

        inputs, unit = _inputs(past), np.median(past.trend.spread, axis=0)
        weights = (training.weights * np.sqrt(unit / past.trend.spread))[used]
        outcomes = (training.residuals / unit)[used]
        parameters = _PARAMETERS | {"num_leaves": self.leaves, "seed": training.seed % 2**31}
        trees = Trees.grow(inputs[used], outcomes, weights / weights.mean(), parameters, self.trees)
        evidence = training.weights[:, 0].sum()
        correct = partial(_correct, trees, evidence / (evidence + _EVEN_TRUST) * unit)
        return correct(past), correct


def _correct(trees: Trees, scale: Floats, features: Features, *_: object) -> Floats:
    rows = _inputs(features)
    return np.asarray(scale * trees.predict(rows.reshape(-1, rows.shape[2])).reshape(rows.shape[:2]))


def _inputs(features: Features) -> Floats:
    """[window, lead, feature]. Trees cannot subtract, so growths are also given as departures from the series' own."""
    own, *others = features.changes.values()
    growth = features.state.growth[:, None]
    departures = [block[:, :1] - growth for block in others]
    blocks = [own, *others, *departures, features.noisiness, features.conditions, features.year]
    steady = np.nan_to_num(np.hstack(blocks, dtype=np.float32))
    weeks = features.leads / 7
    usual = features.season[:, 1:] / weeks
    by_lead = np.stack(
        np.broadcast_arrays(weeks, usual, usual - features.season[:, :1], usual - growth, features.turn / weeks), axis=2
    )
    repeated = np.broadcast_to(steady[:, None], (*usual.shape, steady.shape[1]))
    return np.concatenate([repeated, by_lead, features.events], axis=2, dtype=np.float32)
