"""Observations: every version is kept, so the data as it was known on any day is one query."""

KEY = "region, signal, period, date"
