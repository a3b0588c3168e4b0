"""An import path of the first release, which keeps working."""

from epitide.models.detection.trend import estimate_trends, rt_history

__all__ = ["estimate_trends", "rt_history"]
