"""The highest count that raises no alarm, given the baseline and the evidence of the periods just before."""

from functools import cache
from typing import Final, NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import betainc, ndtr, ndtri

from epitide.models.detection.outbreaks.baseline import Baseline
from epitide.models.detection.outbreaks.noise import log_probability
from epitide.panel import Floats
from epitide.vocabulary import Period

# The share of a period's evidence that the next one inherits, and then keeps from each period to the next.
_CARRIED: Final = {"day": (0.3, 0.7), "week": (0.9, 0.1), "month": (0.3, 0.2)}
# In standard deviations. Without a bound, one huge count would raise alarms in the quiet periods after it.
_MOST_EVIDENCE: Final = 2.0
MEMORY_PERIODS: Final = 14
_LOWEST_LIMIT: Final = 1
_NEIGHBOURS: Final = 7
_NEIGHBOURS_BELOW: Final = 2


class Limits(NamedTuple):
    """`p_value` is the chance of so high a count by itself, and `chance` that of an alarm with no outbreak."""

    limit: Floats
    p_value: Floats
    chance: Floats


def find_limits(counts: Floats, baseline: Baseline, period: Period, false_alarm_rate: float) -> Limits:
    """All arrays are [series, date]. The first `MEMORY_PERIODS` lack any evidence from before them."""
    judged = ~np.isnan(baseline.mean)
    mean, variance = baseline.mean[judged], baseline.variance[judged]
    size = mean**2 / np.maximum(variance - mean, 1e-6 * mean)
    limits = Limits(*(np.full(counts.shape, np.nan) for _ in Limits._fields))
    limits.p_value[judged] = _mid_p(counts[judged], mean, size)
    carried = _carried(np.nan_to_num(-ndtri(limits.p_value)), period)[judged]
    limits.limit[judged] = _highest_quiet(mean, size, _threshold(period, false_alarm_rate) - carried)
    # A rare disease seldom has the two cases that any alarm needs.
    none = np.exp(-size * np.log1p(mean / size))
    limits.chance[judged] = (1 - none * (1 + size * mean / (mean + size))).clip(0, false_alarm_rate)
    return limits


def _carried(scores: Floats, period: Period) -> Floats:
    """Low counts can cancel earlier evidence, but never raise the limit, so no spike hides behind them."""
    share, kept = _CARRIED[period]
    weights = np.concatenate([np.zeros(MEMORY_PERIODS + 1), share * kept ** np.arange(MEMORY_PERIODS)])
    return np.asarray(convolve1d(scores.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE), weights, mode="constant").clip(min=0))


@cache
def _threshold(period: Period, false_alarm_rate: float) -> float:
    """What a period's own score and its carried evidence exceed at that rate, when scores are standard normal."""
    carried = np.quantile(
        _carried(np.random.default_rng(0).standard_normal(50_000), period), (np.arange(500) + 0.5) / 500
    )
    thresholds = np.linspace(9, 0, 181)
    rates = ndtr(carried - thresholds[:, None]).mean(axis=1)
    return float(np.interp(np.log(false_alarm_rate), np.log(rates), thresholds))


def _above(counts: Floats, mean: Floats, size: Floats) -> Floats:
    """Of the negative binomial distribution."""
    return np.asarray(betainc(counts + 1, size, mean / (mean + size)))


def _mid_p(counts: Floats, mean: Floats, size: Floats) -> Floats:
    """Half of the count's own chance is included, which keeps the rate near the one asked for in small counts."""
    own = np.exp(log_probability(counts, mean, size))
    return np.asarray(np.minimum(_above(counts, mean, size) + own / 2, 1))


def _bracket(probe: Floats, floor: Floats, mean: Floats, size: Floats, level: Floats) -> tuple[Floats, Floats]:
    """A quiet count and a loud one, among those next to `probe`. A tail follows cheaply from its neighbour's."""
    share, count = mean / (mean + size), np.maximum(probe - _NEIGHBOURS_BELOW, floor + 1)
    own, above = np.exp(log_probability(count, mean, size)), _above(count, mean, size)
    quiet, loud = floor, np.full(mean.shape, np.inf)
    for _ in range(_NEIGHBOURS):
        is_loud = above + own / 2 < level
        quiet, loud = np.where(is_loud, quiet, count), np.where(is_loud, np.minimum(loud, count), loud)
        own = own * share * (count + size) / (count + 1)
        count, above = count + 1, above - own
    return quiet, loud


def _highest_quiet(mean: Floats, size: Floats, score: Floats) -> Floats:
    """The highest whole count whose score is at most `score`, by bisection around Wilson and Hilferty's estimate."""
    spread, level = np.sqrt(1 / mean + 1 / size) / 3, ndtr(-score)
    floor = np.maximum(np.ceil(mean), _LOWEST_LIMIT)
    probe = np.maximum(np.floor(mean * (1 - spread**2 + score * spread).clip(min=0) ** 3), floor + 1)
    quiet, loud, stride = *_bracket(probe, floor, mean, size, level), 1
    todo = np.flatnonzero(loud - quiet > 1)
    probe = np.where(np.isinf(loud), quiet + 1, loud - 1)[todo]
    while len(todo):
        is_loud = _mid_p(probe, mean[todo], size[todo]) < level[todo]
        loud[todo[is_loud]], quiet[todo[~is_loud]] = probe[is_loud], probe[~is_loud]
        is_open = (loud[todo] - quiet[todo] > 1) & (stride < 2**60)
        todo, is_loud = todo[is_open], is_loud[is_open]
        middle = np.floor((quiet[todo] + loud[todo]) / 2)
        probe = np.where(is_loud, np.maximum(loud[todo] - stride, middle), np.minimum(quiet[todo] + stride, middle))
        stride *= 2
    return quiet
