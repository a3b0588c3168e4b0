"""One fitted member's checked forecasts of a panel."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epitide.models.contract import Context, Failure, FittedModel, Forecaster
from epitide.models.execution.checks import Checked, check
from epitide.models.execution.conversion import quantiles_of
from epitide.models.execution.nowcast_spread import widen_by_nowcast
from epitide.panel import Panel

logger = logging.getLogger(__name__)

Outcomes = Mapping[str, Checked | Failure]


def predict(forecaster: Forecaster, model: FittedModel, panel: Panel, context: Context) -> Outcomes:
    """The outcome for each of the forecaster's signals."""
    if not (signals := forecaster.signals(panel)):
        return {}
    try:
        predictions = context.in_time(forecaster.predict, model, panel, context)
    except Exception as error:  # One bad model must not stop the rest.
        return dict.fromkeys(signals, _failure(forecaster, error))
    outcomes: dict[str, Checked | Failure] = {}
    longest = forecaster.capabilities.longest_horizon_days
    for signal in signals:
        try:
            with np.errstate(invalid="ignore", over="ignore"):  # The check names what is not finite.
                quantiles = quantiles_of(predictions[signal], forecaster.name, signal, panel, context)
                if not forecaster.capabilities.combines:
                    quantiles = widen_by_nowcast(quantiles, panel, panel.signals[signal])
                checked = check(quantiles, panel, panel.signals[signal], context.targets, longest)
            outcomes[signal] = replace(checked, quantiles=replace(checked.quantiles, notes=predictions[signal].notes))
        except Exception as error:
            outcomes[signal] = _failure(forecaster, error)
    return outcomes


def _failure(forecaster: Forecaster, error: Exception) -> Failure:
    logger.debug("The model %s failed", forecaster.name, exc_info=error)
    return Failure(f"failed ({type(error).__name__}: {error})")
