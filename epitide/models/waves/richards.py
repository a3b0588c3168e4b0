"""An import path of the first release, which keeps working."""

from epitide.models.detection.waves.richards import Richards, fit_cumulative

__all__ = ["Richards", "fit_cumulative"]
