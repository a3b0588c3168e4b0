"""Maximum-likelihood estimation of one order on one series, as a job for a worker."""

from dataclasses import dataclass

import numpy as np

from epitide.models.forecasters.papers.arima.process import SEASON, Order, Process
from epitide.panel import Floats

MOST_ITERATIONS = 30


@dataclass(frozen=True)
class Estimate:
    process: Process
    aic: float


def estimate(job: tuple[Floats, Order, Process]) -> Estimate:
    """Fit an order to stabilised values, which may have gaps, starting near a process."""
    import pmdarima

    values, order, start = job
    # Differencing here, not in the state space, makes the state half as large and the fit several times faster.
    changes = order.difference(values)
    if np.count_nonzero(np.nan_to_num(changes)) <= 2 * len(start.parameters):
        raise ValueError("too few changes between consecutive values")
    model = pmdarima.ARIMA(
        order=(order.p, 0, order.q),
        seasonal_order=(order.P, 0, order.Q, SEASON if order.P or order.Q else 0),
        start_params=np.array(start.with_order(order).parameters),
        maxiter=MOST_ITERATIONS,
        with_intercept=False,
        suppress_warnings=True,
        concentrate_scale=True,
    ).fit(changes / np.sqrt(np.nanmean(changes**2)), cov_type="none")
    parameters, aic = model.params(), float(model.aic())
    if not np.isfinite([*parameters, aic]).all():
        raise ValueError("the likelihood is not finite")
    return Estimate(Process(order, tuple(parameters.tolist())), aic)
