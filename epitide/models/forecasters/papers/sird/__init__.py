"""Counts as susceptible, active, recovered and dead, and the daily rates that move people between the four."""
