"""Weekly totals: the one scale on which daily and weekly series are searched for waves."""

from typing import Final

import numpy as np

from epitide.models.detection.trend.comparison import shifted
from epitide.panel import Floats, last_observed

OFFSET: Final = 5
"""Added to weekly totals before logs and ratios, so that going from one case to three is not a tripling."""


def fill_weekdays(counts: Floats, period_days: int) -> Floats:
    """Let a missing day repeat the week before. Scaling up the other days would turn a weekday effect into a trend."""
    return np.where(np.isnan(counts), shifted(counts, 7 // period_days), counts)


def weekly_totals(counts: Floats, period_days: int) -> Floats:
    """[region, date]: the total of the week that ends on each date.

    It is held level across a gap, and is NaN before a series' first full week and after its last count.
    """
    filled, positions = fill_weekdays(counts, period_days), np.arange(counts.shape[1])
    totals = filled.copy()
    for back in range(1, 7 // period_days):
        totals += shifted(filled, back)
    newest_known = np.maximum.accumulate(np.where(np.isnan(totals), 0, positions), axis=1)
    held = np.take_along_axis(totals, newest_known, axis=1)
    return np.where(positions <= last_observed(counts)[:, None], held, np.nan)


def three_week_means(totals: Floats, period_days: int) -> Floats:
    """Of the weeks up to each date, or of as many as are known. A holiday week hardly moves it."""
    week = 7 // period_days
    one_back, two_back = shifted(totals, week), shifted(totals, 2 * week)
    one_back = np.where(np.isnan(one_back), totals, one_back)
    return np.asarray((totals + one_back + np.where(np.isnan(two_back), one_back, two_back)) / 3)
