"""Forecasts longer than one horizon."""

from collections.abc import Callable

import numpy as np

from epitide.models.forecasters.papers.joint.anchor import anchor_rates
from epitide.models.forecasters.papers.joint.windows import HORIZON, recent_days
from epitide.models.forecasters.papers.sird.rates import Compartments, rebuild
from epitide.panel import Floats, Ints


def project(next_rates: Callable[[Compartments, int], Floats], recent: Compartments, days: int) -> Floats:
    """[..., day, 3]. Each horizon is forecast from the one before, as if that had been observed.

    `next_rates` is given the latest days, and how many of them are forecasts.
    """
    horizons = []
    for elapsed in range(0, days, HORIZON):
        horizons.append(next_rates(recent, elapsed))
        future = rebuild(recent, horizons[-1])
        susceptible, active, recovered, dead = (
            np.concatenate([getattr(recent, name)[..., HORIZON:], getattr(future, name)], axis=-1)
            for name in ("susceptible", "active", "recovered", "dead")
        )
        recent = Compartments(susceptible, active, recovered, dead, recent.population)
    return np.concatenate(horizons, axis=-2)[..., :days, :]


def project_anchor(compartments: Compartments, ends: Ints, days: int) -> Floats:
    """[region, window, day, 3] with no network."""
    recent = recent_days(compartments, ends, past_days=1)
    return project(lambda latest, _: anchor_rates(latest, 1, HORIZON)[..., 1:, :], recent, days)
