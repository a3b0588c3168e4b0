"""Prefect tasks. Each wraps one stage, and adds its name, logs and artifacts in the UI."""

from epitide.telemetry import turn_off_telemetry

turn_off_telemetry()
