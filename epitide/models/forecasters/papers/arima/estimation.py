"""Maximum-likelihood estimation of one order on one series, as a job for a worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epitide.models.forecasters.papers.arima.process import SEASON, Order, Process
from epitide.models.limits import check_deadline
from epitide.panel import Floats

MOST_ITERATIONS = 30


@dataclass(frozen=True)
class Estimate:
    process: Process
    aic: float


def estimate(job: tuple[Floats, Order, Process]) -> Estimate:
    """Fit an order to stabilised values, which may have gaps, starting near a process."""
    values, order, start = job
    # Differencing here, not in the state space, makes the state half as large and the fit several times faster.
    changes = order.difference(values)
    if np.count_nonzero(np.nan_to_num(changes)) <= 2 * len(start.parameters):
        raise ValueError("too few changes between consecutive values")
    scaled, first = changes / np.sqrt(np.nanmean(changes**2)), np.array(start.with_order(order).parameters)
    model = fit_changes(scaled, order, first, maxiter=MOST_ITERATIONS, with_intercept=False, concentrate_scale=True)
    return Estimate(Process(order, tuple(model.params().tolist())), float(model.aic()))


def fit_changes(changes: Floats, order: Order, start: Floats, **options: object) -> Any:
    """pmdarima's fitted model of a series that is already differenced."""
    import pmdarima

    model = pmdarima.ARIMA(
        order=(order.p, 0, order.q),
        seasonal_order=(order.P, 0, order.Q, SEASON if order.P or order.Q else 0),
        start_params=start,
        suppress_warnings=True,
        **options,
    ).fit(changes, cov_type="none", callback=lambda _: check_deadline())
    if not np.isfinite([*model.params(), model.aic()]).all():
        raise ValueError("the likelihood is not finite")
    return model
