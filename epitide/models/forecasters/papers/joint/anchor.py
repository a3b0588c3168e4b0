"""The rates that a network starts from and learns to correct, and how either is carried beyond one horizon.

Constant rates make active cases grow or shrink exponentially, so a small error in them soon becomes a large one. The
anchor holds new cases near their recent level instead, and lets beta follow from that.
"""

from collections.abc import Callable
from typing import Final

import numpy as np

from epitide.models.forecasters.papers.joint.settings import HORIZON
from epitide.models.forecasters.papers.sird.rates import FEWEST_ACTIVE, Compartments, flows_and_exposures, rebuild
from epitide.panel import Floats, Ints

_DAYS_READ: Final = 30
_HALF_LIFE_DAYS: Final = 10
_TREND_SHARE: Final = 0.3
_TREND_DAMPING: Final = 0.9
# Added to each week's cases, so that a few cases make no trend.
_STEADYING_CASES: Final = 10
# People a day. It keeps every rate above zero, as rates are measured against it.
_SMALLEST_FLOW: Final = 0.01


def anchor_rates(recent: Compartments, past_days: int, days: int) -> Floats:
    """[..., past_days + days, 3], for the last days of `recent` and those that follow it.

    Gamma and delta are recent flows over recent exposure, so a day with few active cases cannot make a spike. Beta
    gives the last week's mean cases on past days, and from there follows a damped share of their weekly trend.
    """
    flows, exposures = flows_and_exposures(recent)
    known = np.isfinite(flows)
    weights = known * 0.5 ** (np.arange(flows.shape[-2])[::-1, None] / _HALF_LIFE_DAYS)
    mean_flows, mean_exposures = (_mean(values, weights)[..., 1:] for values in (flows, exposures))
    removal = np.maximum(mean_flows, _SMALLEST_FLOW) / np.maximum(mean_exposures, FEWEST_ACTIVE)

    last, before = (_mean(flows[..., week, :], known[..., week, :])[..., :1] for week in (np.s_[-7:], np.s_[-14:-7]))
    growth = _TREND_SHARE * np.log((7 * last + _STEADYING_CASES) / (7 * before + _STEADYING_CASES)) / 7
    level = np.maximum(last, _SMALLEST_FLOW)
    # The last week's mean belongs to its middle day, three days back.
    cases = level * np.exp(known[..., -8, :1] * growth * (3 + np.cumsum(_TREND_DAMPING ** np.arange(days))))

    active, leaving, exposed = recent.active[..., -1], removal.sum(axis=-1), np.empty_like(cases)
    for day in range(days):
        exposed[..., day] = np.maximum(active, FEWEST_ACTIVE)
        active = np.maximum(active + cases[..., day] - leaving * exposed[..., day], 0)
    exposed *= recent.susceptible[..., -1:] / recent.population[..., None]
    beta = np.concatenate([level / _usable(exposures[..., -past_days:, 0]), cases / _usable(exposed)], axis=-1)
    return np.concatenate([beta[..., None], np.broadcast_to(removal[..., None, :], (*beta.shape, 2))], axis=-1)


def _mean(values: Floats, weights: Floats) -> Floats:
    total = weights.sum(axis=-2)
    return np.asarray(np.nansum(values * weights, axis=-2) / np.where(total > 0, total, 1))


def _usable(exposures: Floats) -> Floats:
    return np.where(exposures > 0, exposures, FEWEST_ACTIVE)


def recent_days(compartments: Compartments, ends: Ints, past_days: int) -> Compartments:
    """Enough days for the anchor and for `past_days` of rates."""
    return compartments.windows(ends, max(past_days, _DAYS_READ) + 1)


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
