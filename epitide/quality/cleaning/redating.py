"""Where in the past a backlog or a correction goes, since no report says which dates it belongs to."""

from typing import Final

import numpy as np

from epitide.panel import Floats

SPARED_DAYS: Final = 21
RAMP_DAYS: Final = 63


def past_weights(counts: Floats, period_days: int) -> Floats:
    """How much of a change each of `counts` bears: in proportion to its size, and less the newer it is.

    Scaling the newest weeks would put a step between them and the next report, which models would read as a trend. So
    they are spared, up to a third of a short history, and the weight then rises slowly.
    """
    known = np.fmax(counts, 0)
    age_days = period_days * np.arange(len(counts) - 1, -1, -1)
    spared = min(SPARED_DAYS, age_days[np.argmax(known > 0)] / 3)
    return np.asarray(known * np.minimum(np.maximum(age_days - spared, 0) / RAMP_DAYS, 1))
