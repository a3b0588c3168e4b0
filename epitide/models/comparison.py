"""An import path of the first release, which keeps working."""

from epitide.models.evaluation.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
