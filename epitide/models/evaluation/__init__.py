"""Judging forecasts, models and series."""
