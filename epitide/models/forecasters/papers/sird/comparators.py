"""`sird` and `arima_sird`: two simple forecasts of the rates, run from many origins at once to tune them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, ClassVar, Final, Literal, TypeVar

import numpy as np
import numpy.typing as npt
from pydantic import Field

from epitide.models.contract import Context, FittedModel, Prediction
from epitide.models.forecasters.papers.sird.from_panel import INFECTIOUS_DAYS, RateForecaster, from_panel
from epitide.models.forecasters.papers.sird.rates import Compartments, flows_and_exposures, rebuild, rmsse, to_rates
from epitide.models.limits import check_deadline
from epitide.panel import Floats, Panel

_ROUNDS: Final = 12
_NUDGE: Final = 1e-7

Order = tuple[Literal[0, 1], Literal[0, 1], Literal[0, 1]]

_LARGEST_AR: Final = 0.98
# Ordered by size, so that a tie goes to the simplest model.
_MA_GRID: Final = np.array(sorted(np.arange(-19, 20) / 20, key=abs))

_TUNING_HORIZON: Final = 14
_TUNING_ORIGINS: Final = 12
# Not a whole week, so that the origins fall on every weekday.
_DAYS_BETWEEN_ORIGINS: Final = 5
_MOST_TUNING_REGIONS: Final = 64


@dataclass(frozen=True)
class ConstantRates:
    """The classic SIRD model: the rates stay as they were in the last `window` days, or in those that are known.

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


@dataclass(frozen=True)
class RateArima:
    """ARIMA-SIRD: an ARIMA of `order` (p, d, q) on the last `window` days of each rate, or on those that are known."""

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


Comparator = TypeVar("Comparator", bound=ConstantRates | RateArima)

PUBLISHED_WINDOWS: Final = (7, 14, 30, 60, 90, 180, 366)
PUBLISHED_ORDERS: Final[tuple[Order, ...]] = ((1, 0, 0), (0, 0, 1), (1, 0, 1), (1, 1, 0), (0, 1, 1), (1, 1, 1))
PUBLISHED_SIRD: Final = tuple(ConstantRates(window, "counts") for window in PUBLISHED_WINDOWS)
PUBLISHED_ARIMA_SIRD: Final = tuple(
    RateArima(window, order) for window in PUBLISHED_WINDOWS for order in PUBLISHED_ORDERS
)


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

    def loss(candidate: Comparator) -> float:
        check_deadline()
        counts = forecast_windows(candidate, compartments, ends, horizon).counts
        return float(np.nansum(np.log1p(rmsse(counts, compartments, ends))))

    return min(candidates, key=loss)


class _Tuned(RateForecaster):
    """A fit picks one candidate for the whole panel, on recent origins. Each forecast estimates the rates afresh."""

    preset: Literal["quick", "published"] = "quick"
    """`published` gives the paper's candidates and fit. A key that is set as well takes precedence."""
    windows: list[Annotated[int, Field(ge=2, le=366)]] | None = Field(None, min_length=1)
    """The lengths of recent history to choose among, in days."""
    infectious_days: float = Field(INFECTIOUS_DAYS, ge=1)
    """The mean time that a case stays active, where recoveries are not reported."""

    @abstractmethod
    def candidates(self) -> Sequence[ConstantRates | RateArima]:
        """The first is used until there is enough history to choose."""

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        history, candidates = from_panel(panel, self.infectious_days), self.candidates()
        ages = _TUNING_HORIZON + _DAYS_BETWEEN_ORIGINS * np.arange(_TUNING_ORIGINS)
        days = int(ages[-1]) + max(31, *(candidate.window + 1 for candidate in candidates))
        recent = history.recent(days)
        largest = np.argsort(-np.nan_to_num(recent.confirmed[:, -1]), kind="stable")[:_MOST_TUNING_REGIONS]
        return FittedModel(_described(tune(candidates, recent[largest], days - 1 - ages, _TUNING_HORIZON)))

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        candidates = self.candidates()
        chosen = next((one for one in candidates if _described(one) == model.values), candidates[0])
        history = from_panel(panel, self.infectious_days)
        rates = chosen.rates(history.recent(chosen.window + 1), history.days_to_forecast(panel, context.targets))
        return history.predictions(rates, panel, context.targets)

    def _windows(self, quick: Sequence[int]) -> Sequence[int]:
        return self.windows or (PUBLISHED_WINDOWS if self.preset == "published" else quick)


class Sird(_Tuned):
    """The rates of infection, recovery and death stay as they recently were."""

    name: ClassVar[str] = "sird"

    def candidates(self) -> list[ConstantRates]:
        fit_to: Literal["flows", "counts"] = "counts" if self.preset == "published" else "flows"
        return [ConstantRates(window, fit_to) for window in self._windows(quick=(7, 14, 28, 56))]


class ArimaSird(_Tuned):
    """The rates of infection, recovery and death each follow a small ARIMA."""

    name: ClassVar[str] = "arima_sird"

    orders: list[Order] = Field(list(PUBLISHED_ORDERS), min_length=1)
    """The orders to choose among, each as [p, d, q] with no term above 1."""

    def candidates(self) -> list[RateArima]:
        return [RateArima(window, order) for window in self._windows(quick=(14, 28, 56)) for order in self.orders]


def _described(candidate: ConstantRates | RateArima) -> dict[str, object]:
    """As it reads after a round trip through JSON."""
    return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(candidate).items()}
