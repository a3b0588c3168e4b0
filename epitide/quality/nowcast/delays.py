"""The cases still to come in a line list, whose counts only grow, and are often too small to scale up one by one.

A chain ladder over all regions gives the share that is reported at each age. A region's reports are then Poisson,
around that share of an expected count whose logarithm is a random walk. So a day with no report yet borrows from
the days before it.
"""

from statistics import NormalDist
from typing import Final

import numpy as np

from epitide.panel import Floats
from epitide.quality.nowcast.history import RevisionHistory
from epitide.vocabulary import Period

# In periods. Reporting speeds up during an outbreak, so old delays soon stop counting.
HALF_LIFE: Final = {"day": 3, "week": 8}
# On the log scale: a step of the walk, a period's own departure from it, and the doubt about the delays.
STEP_SD: Final = {"day": 0.15, "week": 0.2}
NOISE_SD: Final = 0.15
DELAY_SD: Final = 0.35

_LEVEL_SD: Final = 5.0
_NEWTON_STEPS: Final = 12
_DOUBTS: Final = np.exp([NormalDist(0, DELAY_SD).inv_cdf((rank + 0.5) / 5) for rank in range(5)])


def reported_shares(history: RevisionHistory, period: Period) -> Floats:
    """By lag, the share of the final count that has been reported. The oldest lag counts as complete."""
    lags = history.seen.shape[2]
    snapshots = {0: history.latest[:, :lags], **dict(zip(history.periods_ago.tolist(), history.seen, strict=True))}
    before, after = np.zeros(lags - 1), np.zeros(lags - 1)
    for ago in history.periods_ago.tolist():
        if ago - 1 in snapshots:
            younger, older = snapshots[ago][:, :-1], snapshots[ago - 1][:, 1:]
            known, weight = ~np.isnan(younger + older), 0.5 ** ((ago - 1) / HALF_LIFE[period])
            before += weight * younger.sum(axis=0, where=known)
            after += weight * older.sum(axis=0, where=known)
    steps = np.minimum((before + 0.5) / (after + 0.5), 1)
    return np.append(np.cumprod(steps[::-1])[::-1], 1.0)


def estimate_late_cases(history: RevisionHistory, period: Period) -> tuple[Floats, Floats]:
    """[region, lag]: the median and standard deviation of the change still to come in log(value + 1)."""
    shares = reported_shares(history, period)
    counts = history.latest[:, : len(shares)]
    means, variances = [], []
    for doubt in _DOUBTS:
        mean, variance = _log_expected(counts, shares**doubt, period)
        means.append(mean + np.log(np.maximum(1 - shares**doubt, 1e-9)))
        variances.append(variance)
    mean, sd = np.mean(means, axis=0), np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    low, median, high = (np.log1p(counts + np.exp(mean + z * sd)) for z in (-2, 0, 2))
    counting_noise = np.exp(mean - 2 * median)
    spread = np.sqrt(((high - low) / 4) ** 2 + counting_noise)
    return np.nan_to_num(median - np.log1p(counts)), np.nan_to_num(spread)


def _log_expected(counts: Floats, shares: Floats, period: Period) -> tuple[Floats, Floats]:
    """[region, lag]: the mode and variance of the log of the expected final count, by Laplace's method."""
    lags = np.arange(len(shares))
    prior = _LEVEL_SD**2 + STEP_SD[period] ** 2 * np.minimum.outer(lags, lags) + NOISE_SD**2 * np.eye(len(lags))
    precision = np.linalg.inv(prior)
    exposure, counts = np.where(np.isnan(counts), 0, shares), np.nan_to_num(counts)
    mode = np.log((counts + 0.5) / shares)
    for _ in range(_NEWTON_STEPS):
        expected = exposure * np.exp(mode)
        curvature = precision + expected[:, :, None] * np.eye(len(lags))
        slope = counts - expected - (precision * mode[:, None, :]).sum(axis=2)
        mode = mode + np.clip(np.linalg.solve(curvature, slope[:, :, None])[:, :, 0], -2, 2)
    return mode, np.diagonal(np.linalg.inv(curvature), axis1=1, axis2=2)
