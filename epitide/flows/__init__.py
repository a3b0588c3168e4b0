"""Prefect flows, each a list of stages."""

from epitide.telemetry import turn_off_telemetry

turn_off_telemetry()
