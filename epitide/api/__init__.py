"""Epitide from Python. These names, and only these, keep working from release to release."""

from epitide.api.frames import Forecast, forecast
from epitide.api.tables import WorkspaceTables, open_workspace
from epitide.errors import EpitideError, InputError
from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Paths, Points, Prediction, Quantiles
from epitide.panel import Panel

__all__ = [
    "Capabilities",
    "Context",
    "EpitideError",
    "FittedModel",
    "Forecast",
    "Forecaster",
    "InputError",
    "Panel",
    "Paths",
    "Points",
    "Prediction",
    "Quantiles",
    "WorkspaceTables",
    "forecast",
    "open_workspace",
]
