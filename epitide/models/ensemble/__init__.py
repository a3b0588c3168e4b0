"""The headline forecast, combined from the members'."""

from epitide.models.ensemble.combiner import Ensemble

__all__ = ["Ensemble"]
