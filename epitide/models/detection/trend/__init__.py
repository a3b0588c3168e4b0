"""Where each count is heading: its growth rate, Rt and a verdict. docs/methods/trend.md gives the method."""

from epitide.models.detection.trend.history import RtHistory, rt_history
from epitide.models.detection.trend.table import NOT_ESTIMABLE, VERDICTS, estimate_trends

__all__ = ["NOT_ESTIMABLE", "VERDICTS", "RtHistory", "estimate_trends", "rt_history"]
