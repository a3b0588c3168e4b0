"""Forecasts and scores that seldom change, moved from the database into compact files, and read as if still in it."""
