"""Prefect flows, each a list of stages."""

import logging

from epitide.telemetry import turn_off_telemetry

turn_off_telemetry()
# Prefect gives this logger its handler but not its level, and a run's log should say why each model was fitted.
logging.getLogger("epitide").setLevel(logging.INFO)
