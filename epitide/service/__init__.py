"""Starting Prefect's server and connecting to it."""

from epitide.telemetry import turn_off_telemetry

turn_off_telemetry()
