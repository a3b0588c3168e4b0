"""One small neural network for all regions at once."""

from epitide.models.forecasters.pooled.forecaster import Pooled

__all__ = ["Pooled"]
