"""ARIMA for each series on its own, on a fourth-root scale."""
