"""The classic SIRD model: beta, gamma and delta stay as they were in a recent window."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from epitide.models.forecasters.papers.sird.rates import Compartments, flows_and_exposures, rebuild
from epitide.panel import Floats

_ROUNDS: Final = 12
_NUDGE: Final = 1e-7


@dataclass(frozen=True)
class ConstantRates:
    """Fitted to the last `window` days, or to as many of them as are known.

    `fit_to="flows"` divides the window's new cases, recoveries and deaths by their exposures, which is the Poisson
    maximum likelihood. `"counts"` is the published fit: least squares on active, recovered and dead, along a path that
    starts from the window's first day.
    """

    window: int
    fit_to: Literal["flows", "counts"] = "flows"

    def rates(self, history: Compartments, horizon: int) -> Floats:
        """[..., horizon, 3], for the days after [..., day] `history`."""
        recent = history.between(-self.window - 1, None)
        flows, exposures = (np.nansum(daily, axis=-2) for daily in flows_and_exposures(recent))
        rates = flows / np.where(exposures > 0, exposures, np.inf)
        if self.fit_to == "counts":
            rates = _least_squares(recent, rates)
        return np.repeat(rates[..., None, :], horizon, axis=-2)


def _least_squares(recent: Compartments, rates: Floats) -> Floats:
    """Levenberg-Marquardt on every window at once, starting from [..., 3] `rates`."""
    known = np.isfinite(recent.active)
    start = recent.windows(known.argmax(axis=-1)[..., None], 1)
    started = np.logical_or.accumulate(known, axis=-1)[..., None, :-1, None]
    observed = recent.counts[..., None, 1:, :]
    leading = rates.shape[:-1]

    def residuals(trials: Floats) -> Floats:
        """[..., trial, 3] rates to [..., trial, residual]."""
        misses = (rebuild(start, trials[..., None, :] * started).counts - observed) * started
        return np.nan_to_num(misses).reshape(*leading, trials.shape[-2], -1)

    damping = np.full((*leading, 1), 1e-3)
    for _ in range(_ROUNDS):
        around = residuals(rates[..., None, :] + _NUDGE * np.eye(4, 3, k=-1))
        misses, slopes = around[..., :1, :], (around[..., 1:, :] - around[..., :1, :]) / _NUDGE
        curvature = slopes @ slopes.mT
        damped = curvature * (1 + damping[..., None] * np.eye(3))
        trial = np.maximum(rates - (np.linalg.pinv(damped, hermitian=True) @ slopes @ misses.mT)[..., 0], 0)
        better = (residuals(trial[..., None, :]) ** 2).sum(axis=-1) < (misses**2).sum(axis=-1)
        rates, damping = np.where(better, trial, rates), damping * np.where(better, 0.1, 10)
    return rates
