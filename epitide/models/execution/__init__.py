"""Fitting and running one member safely: when, where, for how long, and with which checks."""
