"""A stack of bidirectional and one-way LSTM layers, for each series or for all regions at once."""

from epitide.models.forecasters.papers.stacked_lstm.forecaster import StackedLstm

__all__ = ["StackedLstm"]
