"""A stack of bidirectional and one-way LSTM layers, for each series or for all regions at once."""
