"""Waves: PELT dates them, and a Richards curve says where the current one is going."""

from epitide.models.waves.table import update_waves

__all__ = ["update_waves"]
