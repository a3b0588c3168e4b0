"""Sample paths of one series."""

import numpy as np

from epitide.models.forecasters.arima.design import Design
from epitide.models.forecasters.arima.process import SEASON, Process
from epitide.models.forecasters.arima.series import Series
from epitide.panel import Floats, Ints

# The largest inverse roots. Trends must fade, and the filter must forget its arbitrary start within the window.
AR_LIMIT = 0.98
MA_LIMIT = 0.9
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
    shocks = np.random.default_rng(seed).choice(recent, (samples // 2, int(steps.max())))
    future = process.extend(filled, errors, np.concatenate([shocks, -shocks]))
    past = np.tile(filled[-SEASON:], (samples, 1))
    paths = np.hstack([past, future])[:, steps + SEASON - 1]
    return np.minimum(series.restore(paths), CEILING * np.nanmax(series.values))
