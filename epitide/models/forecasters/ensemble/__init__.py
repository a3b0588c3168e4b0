"""The headline forecast, combined from the members'."""

from epitide.models.forecasters.ensemble.forecaster import Ensemble

__all__ = ["Ensemble"]
