"""Waves: a test opens them, PELT dates them, and a Richards curve says where the current one is going."""

from epitide.models.detection.waves.events import status_changes
from epitide.models.detection.waves.table import update_waves

__all__ = ["status_changes", "update_waves"]
