"""Forecasts lose the decimals that say nothing, which would take half of the store and of each publication."""

from typing import Final

import numpy as np
import numpy.typing as npt

from epitide.vocabulary import MEDIAN

# The last decimal that is kept divides a forecast's range into at least this many steps.
FEWEST_STEPS: Final = 500
# Where the range is more than this many times its lower half, that half decides, and so keeps five steps.
_SKEW: Final = 100
_MOST_REFINEMENT: Final = 10
# More would fall out of the processor's cache.
_FORECASTS_AT_ONCE: Final = 2000


def rounded(quantiles: npt.NDArray[np.floating]) -> npt.NDArray[np.float32]:
    """Ordered [forecast, level] quantiles, in single precision. They stay ordered, and within their own range.

    Whole numbers stay as they are. So does the median, which may be a reported value or the sum of other medians.
    """
    pieces = np.array_split(quantiles, len(quantiles) // _FORECASTS_AT_ONCE + 1)
    return np.concatenate([_rounded(piece) for piece in pieces])


def _rounded(quantiles: npt.NDArray[np.floating]) -> npt.NDArray[np.float32]:
    exact = quantiles.astype(np.float32)
    lowest, median, highest = (exact[:, [level]] for level in (0, MEDIAN, -1))
    width = highest.astype(float) - lowest
    below = median.astype(float) - lowest
    width = np.where(below > 0, (below * _SKEW).clip(width / _MOST_REFINEMENT, width), width)
    scale = 10 ** np.ceil(np.log10(FEWEST_STEPS / np.where(width > 0, width, 1))).clip(min=0)
    steps = np.rint(exact * scale)
    first, last = steps[:, [0]], steps[:, [-1]]
    # The ends are rounded inwards, as either may be at a bound.
    first += (first / scale).astype(np.float32) < lowest
    last -= (last / scale).astype(np.float32) > highest
    values: npt.NDArray[np.float32] = (steps.clip(first, last) / scale).astype(np.float32)
    values[:, :MEDIAN] = values[:, :MEDIAN].clip(lowest, median)
    values[:, MEDIAN:] = values[:, MEDIAN:].clip(median, highest)
    values[:, [MEDIAN]] = median
    return values
