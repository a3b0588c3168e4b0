"""Whether a series was rising when it was forecast, for comparing models phase by phase."""

from typing import Final

import numpy as np
import numpy.typing as npt

from epitide.panel import Floats

_CLEAR_CHANGE: Final = 1.15


def phases(last_week: Floats, week_before: Floats) -> npt.NDArray[np.object_]:
    """`Rising`, `Falling` or `Steady` from the two weeks before each origin, or None if either is unknown.

    The outcome plays no part: choosing tasks by it would reward a forecaster that always expects a rise.
    """
    found = np.where(np.isnan(last_week + week_before), np.array(None), "Steady")
    found[last_week > _CLEAR_CHANGE * week_before] = "Rising"
    found[_CLEAR_CHANGE * last_week < week_before] = "Falling"
    return found
