"""From a week's total to one day's count: the weekday's share, and the noise that a single day adds."""

import numpy as np
from scipy.special import ndtri

from epitide.models.forecasters.windows.history import History, Windows, read
from epitide.panel import Dates, Floats
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

WEEKS_REMEMBERED = 8
WEEKLY_FADE = 0.8
FLAT_PROFILE_COUNTS = 5.0
NORMAL_SCORES = ndtri(QUANTILE_LEVELS)


def day_quantiles(history: History, windows: Windows, totals: Floats, days: Dates) -> Floats:
    """[window, day, level], given the same quantiles of the total of the week centred on each day.

    The level's uncertainty and the day's noise add in quadrature on the square-root scale, where Poisson noise has a
    variance of 1/4 whatever the count.
    """
    counts, levels = _recent_weeks(history, windows)
    weights = np.where(np.isnan(counts + levels), 0, WEEKLY_FADE ** np.arange(WEEKS_REMEMBERED)[:, None])
    counts, levels = np.nan_to_num(counts), np.nan_to_num(levels)
    profile = _weekday_profile(counts, levels, weights)
    excess = _excess_noise(counts, levels, profile, weights)

    days_back = (history.panel.dates[windows.anchors][:, None] - days) // np.timedelta64(1, "D") % 7
    roots = np.sqrt(totals / 7 * np.take_along_axis(profile, days_back, axis=1)[:, :, None])
    median = roots[:, :, [MEDIAN]]
    # The weekly total's quantiles already hold a seventh of the Poisson variance.
    poisson = 6 / 7 * 0.25 * np.minimum(2 * roots, 1).clip(np.minimum(2 * median, 1))
    noise = poisson + np.take_along_axis(excess, days_back, axis=1)[:, :, None] * totals[:, :, [MEDIAN]] / 7
    roots = median + np.sign(NORMAL_SCORES) * np.sqrt((roots - median) ** 2 + noise * NORMAL_SCORES**2)
    return np.asarray(np.round(np.maximum(roots, 0) ** 2))


def _recent_weeks(history: History, windows: Windows) -> tuple[Floats, Floats]:
    """Counts and their centred seven-day means, [window, weeks back, days back]."""
    offsets = -np.arange(7 * WEEKS_REMEMBERED)
    counts = read(history.panel.signals[history.name].values, windows, offsets)
    levels = np.expm1(read(history.logs, windows, offsets + 3)) / 7
    return counts.reshape(-1, WEEKS_REMEMBERED, 7), levels.reshape(-1, WEEKS_REMEMBERED, 7)


def _weekday_profile(counts: Floats, levels: Floats, weights: Floats) -> Floats:
    """[window, days back], with a mean of 1. Small counts are shrunk towards a flat week."""
    # Busy weeks say more about the shares, but must not drown the recent ones.
    weights = weights * np.sqrt((levels.mean(axis=(1, 2), keepdims=True) + 1) / (levels + 1))
    seen, expected = ((weights * values).sum(axis=1) + FLAT_PROFILE_COUNTS for values in (counts, levels))
    profile = seen / expected
    return np.asarray(profile / profile.mean(axis=1, keepdims=True))


def _excess_noise(counts: Floats, levels: Floats, profile: Floats, weights: Floats) -> Floats:
    """[window, days back]: the variance of a count's root beyond Poisson's, for each unit of the daily level."""
    # Fitting the level and the profile to these same days hides about a third of the variance.
    squares = 1.5 * (np.sqrt(counts + 3 / 8) - np.sqrt(levels * profile[:, None] + 3 / 8)) ** 2
    weights = weights / (levels + 1)
    excess, exposure = (weights * (squares - 0.25)).sum(axis=1), (weights * (levels + 1)).sum(axis=1)
    by_weekday = np.maximum(excess, 0) / np.maximum(exposure, 1)
    overall = np.maximum(excess.sum(axis=1), 0) / np.maximum(exposure.sum(axis=1), 1)
    return np.asarray((by_weekday + overall[:, None] * profile) / 2)
