"""ARIMA-SIRD: one small ARIMA for each rate."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from epitide.models.forecasters.papers.sird.rates import Compartments, to_rates
from epitide.panel import Floats

Order = tuple[Literal[0, 1], Literal[0, 1], Literal[0, 1]]

_LARGEST_AR: Final = 0.98
# Ordered by size, so that a tie goes to the simplest model.
_MA_GRID: Final = np.array(sorted(np.arange(-19, 20) / 20, key=abs))


@dataclass(frozen=True)
class RateArima:
    """An ARIMA of `order` (p, d, q) on the last `window` days of each rate, or on as many of them as are known."""

    window: int
    order: Order

    def rates(self, history: Compartments, horizon: int) -> Floats:
        """[..., horizon, 3], for the days after [..., day] `history`."""
        recent = to_rates(history.between(-self.window - 1, None))[..., 1:, :]
        return np.maximum(forecast_arima(recent.mT, self.order, horizon).mT, 0)


def forecast_arima(series: Floats, order: Order, horizon: int) -> Floats:
    """[..., day] to [..., horizon], with y[t] = ar * y[t-1] + e[t] + ma * e[t-1] fitted by conditional least squares.

    y is the series less its mean, or its differences when d is 1; an unknown y counts as zero. For each `ma` on a grid
    the best `ar` has a closed form, so thousands of windows are fitted at once where statsmodels would take each alone.
    """
    p, d, q = order
    mean = np.nansum(series, axis=-1, keepdims=True) / np.isfinite(series).sum(axis=-1, keepdims=True).clip(min=1)
    y = np.nan_to_num(np.diff(series, prepend=np.nan) if d else series - mean)
    grid = _MA_GRID if q else _MA_GRID[:1]
    # With the moving average filtered out of y, e[t] = now - ar * before.
    now, before, squares, products = np.zeros((4, *y.shape[:-1], len(grid)))
    for value in np.moveaxis(y, -1, 0):
        before, now = now, value[..., None] - grid * now
        squares += now * now
        products += now * before
    squares_before = squares - now * now
    ar = p * np.clip(products / np.where(squares_before > 0, squares_before, np.inf), -_LARGEST_AR, _LARGEST_AR)
    best = (squares - 2 * ar * products + ar**2 * squares_before).argmin(axis=-1, keepdims=True)
    last_error = np.take_along_axis(now - ar * before, best, axis=-1)
    ar = np.take_along_axis(ar, best, axis=-1)
    path = (ar * y[..., -1:] + grid[best] * last_error) * ar ** np.arange(horizon)
    return np.asarray(series[..., -1:] + path.cumsum(axis=-1) if d else mean + path)
