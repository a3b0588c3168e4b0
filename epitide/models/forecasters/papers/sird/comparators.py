"""The two simple forecasts of SIRD rates, run from many origins at once, and the choice of their settings."""

from collections.abc import Sequence
from typing import Final, TypeVar

import numpy as np
import numpy.typing as npt

from epitide.models.execution.limits import check_deadline
from epitide.models.forecasters.papers.sird.constant_rates import ConstantRates
from epitide.models.forecasters.papers.sird.rate_arima import Order, RateArima
from epitide.models.forecasters.papers.sird.rates import Compartments, rebuild
from epitide.panel import Floats

Comparator = TypeVar("Comparator", bound=ConstantRates | RateArima)

PUBLISHED_WINDOWS: Final = (7, 14, 30, 60, 90, 180, 366)
PUBLISHED_ORDERS: Final[tuple[Order, ...]] = ((1, 0, 0), (0, 0, 1), (1, 0, 1), (1, 1, 0), (0, 1, 1), (1, 1, 1))
PUBLISHED_SIRD: Final = tuple(ConstantRates(window, "counts") for window in PUBLISHED_WINDOWS)
PUBLISHED_ARIMA_SIRD: Final = tuple(
    RateArima(window, order) for window in PUBLISHED_WINDOWS for order in PUBLISHED_ORDERS
)

_SCALING_DAYS: Final = 30


def forecast_windows(
    comparator: ConstantRates | RateArima, compartments: Compartments, ends: npt.ArrayLike, horizon: int
) -> Compartments:
    """[..., window, horizon]: the days after each of `ends`, forecast from that day and those before it.

    `ends` holds positions among the days of `compartments`, as [window] or [..., window].
    """
    history = compartments.windows(ends, min(comparator.window + 1, max(int(np.max(ends)) + 1, 2)))
    return rebuild(history, comparator.rates(history, horizon))


def tune(candidates: Sequence[Comparator], compartments: Compartments, ends: npt.ArrayLike, horizon: int) -> Comparator:
    """The candidate whose forecasts from `ends` have the lowest RMSSE on active, recovered and dead; ties go first.

    Scores are averaged as log(1 + RMSSE), so that one runaway window does not decide. A count whose last 30 days are
    flat has no score. `compartments` must hold `horizon` days after each end.
    """
    observed = compartments.windows(np.asarray(ends) + horizon, horizon).counts
    changes = np.diff(compartments.windows(ends, _SCALING_DAYS).counts, axis=-2)
    naive = np.nansum(changes**2, axis=-2) / np.isfinite(changes).sum(axis=-2).clip(min=1)

    def loss(candidate: Comparator) -> float:
        check_deadline()
        errors: Floats = forecast_windows(candidate, compartments, ends, horizon).counts - observed
        return float(np.nansum(np.log1p(np.sqrt((errors**2).mean(axis=-2) / np.where(naive > 0, naive, np.nan)))))

    return min(candidates, key=loss)
