"""ARIMA for each series on its own, on a fourth-root scale."""

from epitide.models.forecasters.papers.arima.forecaster import Arima

__all__ = ["Arima"]
