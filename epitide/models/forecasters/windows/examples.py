"""Which windows a model learns from, what followed them, and which series it can forecast."""

import math
from collections.abc import Sequence

import numpy as np

from epitide.models.contract import Targets
from epitide.models.forecasters.windows.history import History, Windows, known_mean, read
from epitide.panel import Flags, Floats, Ints, Panel

FEWEST_WEEKS = 4
STALEST_WEEKS = 8
LONGEST_LEAD_WEEKS = 12
BRIDGE_WEEKS = 1
OLD_WEIGHT = 0.15
INDEPENDENT_REGIONS = 30
HEIGHT_PREFERENCE = 0.4
MOST_LEARNED_APART = 3


def learning_groups(panel: Panel, names: Sequence[str]) -> list[list[str]]:
    """The signals that share one model. Many unrelated ones of a kind do, so that they cost about as much as one."""
    alike: dict[str, list[str]] = {}
    for name in names:
        if name in panel.unrelated:
            alike.setdefault(panel.signals[name].kind, []).append(name)
    shared = [group for group in alike.values() if len(group) > MOST_LEARNED_APART]
    return [[name] for name in names if not any(name in group for group in shared)] + shared


def leads_for(panel: Panel, targets: Targets) -> Ints:
    """The days after an anchor at which to learn the change. They do not depend on the origin's weekday."""
    weeks = max(len(targets.ahead.weeks), math.ceil(len(targets.ahead.days) / 7)) + BRIDGE_WEEKS
    whole_weeks = 7 * np.arange(1, min(weeks, LONGEST_LEAD_WEEKS) + 1)
    return np.concatenate([[1, 4], whole_weeks]) if panel.period == "day" else whole_weeks


def learnable(history: History) -> Flags:
    """[region, date]: anchors with a week before and a week after. A run of zeros has nothing to teach."""
    usable = np.zeros(history.logs.shape, dtype=bool)
    week = history.week
    usable[:, :-week] = ~np.isnan(history.growth[:, :-week] + history.growth[:, week:])
    active = np.cumsum(history.logs > 0, axis=1, dtype=np.int64)
    active[:, 8 * week :] -= active[:, : -8 * week].copy()
    return np.asarray(usable & (active > 0))


def evidence_weeks(history: History) -> float:
    """Roughly how many independent weeks there are to learn from: regions move together, so n count as root n."""
    return float(np.sqrt(learnable(history).sum(axis=0)).sum() / history.week)


def draw_windows(history: History, count: int, half_life_weeks: float, random: np.random.Generator) -> Windows:
    """Draw with replacement. Half of the weight fades with age, so that old waves are rarer but never forgotten."""
    rows, anchors = np.nonzero(learnable(history))
    recency = _recency(history, anchors, half_life_weeks)[anchors]
    weights = (recency / recency.sum() + 1 / len(anchors)) * _prominence(history, rows, anchors)
    drawn = random.choice(len(rows), size=count, p=weights / weights.sum())
    return Windows(rows[drawn], anchors[drawn])


def weigh_windows(
    history: History, count: int, half_life_weeks: float, random: np.random.Generator
) -> tuple[Windows, Floats]:
    """About `count` different windows at most, and the evidence that each stands for: 1 is a recent region-week."""
    usable = learnable(history)
    rows, anchors = np.nonzero(usable)
    recency = _recency(history, anchors, half_life_weeks)
    crowding = np.sqrt(usable.sum(axis=0)[: len(recency)] / INDEPENDENT_REGIONS).clip(min=1)
    weights = ((recency + OLD_WEIGHT) / (history.week * crowding))[anchors]
    if len(rows):
        prominence = _prominence(history, rows, anchors)
        weights *= prominence / np.average(prominence, weights=weights)
    chance = np.minimum(count * weights / weights.sum(), 1) if len(rows) > count else np.ones(len(rows))
    kept = random.random(len(rows)) < chance
    return Windows(rows[kept], anchors[kept]), weights[kept] / chance[kept]


def _recency(history: History, anchors: Ints, half_life_weeks: float) -> Floats:
    """[date], up to the newest anchor."""
    return np.asarray(0.5 ** (np.arange(anchors.max(initial=0), -1, -1) / (history.week * half_life_weeks)))


def _prominence(history: History, rows: Ints, anchors: Ints) -> Floats:
    """Windows above their series' mean of the last year count more: waves matter most, and lulls would outvote them."""
    usual = np.log1p(known_mean(np.expm1(history.logs[:, -52 * history.week :])))
    return np.asarray(np.exp(HEIGHT_PREFERENCE * np.nan_to_num(history.logs[rows, anchors] - usual[rows]).clip(-2, 2)))


def changes_after(history: History, windows: Windows, leads: Ints) -> Floats:
    """[window, lead]: the change in log(1 + weekly value), NaN where it is not known yet."""
    later = read(history.logs, windows, leads // history.panel.period_days)
    return np.asarray(later - history.logs[windows.rows, windows.anchors][:, None])


def reasons_to_decline(history: History, fewest_weeks: int = FEWEST_WEEKS) -> dict[str, str]:
    """Why a series that is to be forecast has no usable newest window, by region."""
    panel = history.panel
    signal = panel.signals[history.name]
    weeks = (~np.isnan(signal.values)).sum(axis=1) // history.week
    anchors = history.newest_windows().anchors
    weeks_stale = (len(panel.dates) - 1 - anchors) / history.week
    reasons = {}
    is_lacking = (weeks < fewest_weeks) | (anchors < 0) | (weeks_stale > STALEST_WEEKS)
    for row in np.flatnonzero(signal.forecast & is_lacking):
        if weeks[row] < fewest_weeks:
            reasons[panel.regions[row]] = f"needs {fewest_weeks} weeks of history, has {weeks[row]}"
        else:
            reasons[panel.regions[row]] = f"needs a well-reported week among the last {STALEST_WEEKS}, has none"
    return reasons
