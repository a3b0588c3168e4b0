"""Epitide: an epidemic forecasting service."""

__version__ = "0.4.0"
