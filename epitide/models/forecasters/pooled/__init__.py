"""One small neural network for all regions at once."""
