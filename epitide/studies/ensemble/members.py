"""The paper's two models, and seasonal naive, on one series.

Each is given the days before the final origin, and returns `forecasts`, [origin, day ahead]. There is an origin on each
test day, with the model that was fitted on the training days, and then the final one, with the model fitted again.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epitide.errors import InputError
from epitide.models.forecasters.papers.arima.automatic import Bounds, refit, select
from epitide.models.forecasters.papers.stacked_lstm.recipe import Recipe
from epitide.models.forecasters.papers.stacked_lstm.windows import Layout, ranges_of
from epitide.panel import Floats
from epitide.studies.checkpoints import Result
from epitide.studies.ensemble.published import HORIZON, KNOWN_DAYS, TRAINING_DAYS


def seasonal_naive(known: Floats) -> Floats:
    return _last_days(known, 7)[:, np.arange(HORIZON) % 7].clip(min=0)


def arima(known: Floats, bounds: Bounds) -> Result:
    first = select(known[:TRAINING_DAYS], daily=True, bounds=bounds)
    final, no_shocks = refit(known, first), np.zeros((1, HORIZON))
    paths = [first.extend(known[:origin], no_shocks) for origin in range(TRAINING_DAYS, KNOWN_DAYS)]
    return {
        "forecasts": np.vstack([*paths, final.extend(known, no_shocks)]).clip(min=0),
        "order": str(first.process.order),
        "training_aic": first.aic,
        "aic": final.aic,
        "converged": first.converged and final.converged,
    }


def lstm(known: Floats, signal: str, recipe: Recipe, seed: int) -> Result:
    """The final network trains on every known day, for as many epochs as the first one kept."""
    from epitide.models.forecasters.papers.stacked_lstm.training import forecast

    layout = Layout.of(recipe, "day", "count")
    first, curves = _train(known[:TRAINING_DAYS], signal, recipe, seed)
    again = recipe.model_copy(update={"epochs": curves["kept_epoch"], "validation_share": 0})
    final, _ = _train(known, signal, again, seed)
    windows = _last_days(known, layout.window)
    forecasts = [
        forecast(first, signal, recipe, layout, windows[:-1], ranges_of(known[None, :TRAINING_DAYS]), HORIZON),
        forecast(final, signal, recipe, layout, windows[-1:], ranges_of(known[None]), HORIZON),
    ]
    return {"forecasts": np.vstack(forecasts), **curves}


def loss_curves(training: Floats, signal: str, recipe: Recipe, seed: int) -> Result:
    return _train(training, signal, recipe, seed)[1]


def _train(values: Floats, signal: str, recipe: Recipe, seed: int) -> tuple[dict[str, Floats], dict[str, Any]]:
    from epitide.models.forecasters.papers.stacked_lstm.training import train

    trained = train(values[None], signal, recipe, Layout.of(recipe, "day", "count"), seed)
    if trained is None:
        raise InputError(f"{len(values)} days of {signal} hold too few windows to train on. Use a shorter window.")
    curves = {"training_loss": trained.training_loss, "validation_loss": trained.validation_loss}
    return dict(trained.arrays), {**curves, "kept_epoch": trained.kept_epoch}


def _last_days(known: Floats, length: int) -> Floats:
    """[origin, day]."""
    return sliding_window_view(known[TRAINING_DAYS - length :], length)
