"""Sample paths of one series."""

import numpy as np

from epitide.models.forecasters.papers.arima.process import SEASON, Process
from epitide.models.forecasters.papers.arima.series import ROOT, Design, Series
from epitide.panel import Floats, Ints

# The largest inverse roots. Trends must fade, and the filter must keep learning from new values: on a noisy series,
# maximum likelihood often freezes the level or the weekday pattern.
AR_LIMIT = 0.98
MA_LIMIT = 0.8
# Epidemics turn in ways that recent errors do not show. Each path gets its own extra growth a week, with this spread.
GROWTH_SPREAD = 0.1
# No path rises above this multiple of the highest value in the window.
CEILING = 50
# The weight of a series' own parameters against those typical of its signal.
OWN_WEIGHT = 0.5


def process_to_apply(own: Process | None, typical: Process) -> Process:
    """A short window gives noisy estimates, so those of the fixed order are drawn towards the typical ones."""
    process = own or typical
    if process.order == typical.order:
        blend = OWN_WEIGHT * np.array(process.parameters) + (1 - OWN_WEIGHT) * np.array(typical.parameters)
        process = Process(process.order, tuple(blend.tolist()))
    return process.damped(AR_LIMIT, MA_LIMIT)


def simulate(series: Series, process: Process, design: Design, steps: Ints, samples: int, seed: int) -> Floats:
    """[sample, step], where `steps` counts periods after the last observation; 0 and less give the window's values.

    Shocks are drawn from the series' own recent errors, in pairs of opposite sign, so the paths centre on the point
    forecast and keep the heavy tails of real reports.
    """
    filled, errors = process.innovations(series.stabilised())
    observed = np.isfinite(series.values[-len(errors) :])
    recent = errors[observed][-design.recent :]
    random, horizon = np.random.default_rng(seed), int(steps.max())
    shocks = mirrored(random.choice(recent, (samples // 2, horizon)))
    growth = mirrored(random.normal(0, GROWTH_SPREAD, (samples // 2, 1)))
    weeks_ahead = np.arange(1, horizon + 1) / design.periods_per_week
    future = process.extend(filled, errors, shocks) * np.maximum(1 + growth * weeks_ahead / ROOT, 0)
    past = np.tile(filled[-SEASON:], (samples, 1))
    paths = np.hstack([past, future])[:, steps + SEASON - 1]
    return np.minimum(series.restore(paths), CEILING * np.nanmax(series.values))


def mirrored(draws: Floats) -> Floats:
    return np.concatenate([draws, -draws])
