"""An ARIMA process, fitted by pmdarima but applied with linear filters, so that forecasting needs no statsmodels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.signal import lfilter, lfiltic

from epitide.models.limits import check_deadline
from epitide.panel import Floats

SEASON = 7
# The largest inverse roots. Trends must fade, and the filter must keep learning from new values: on a noisy series,
# maximum likelihood often freezes the level or the weekday pattern.
AR_LIMIT = 0.98
MA_LIMIT = 0.8
# The weight of a series' own parameters against those typical of its signal.
OWN_WEIGHT = 0.5


class Order(NamedTuple):
    """ARIMA(p, d, q)(P, D, Q) with a season of seven periods and no constant."""

    p: int
    d: int
    q: int
    P: int = 0
    D: int = 0
    Q: int = 0

    def __str__(self) -> str:
        seasonal = f"({self.P},{self.D},{self.Q})[{SEASON}]" if any(self[3:]) else ""
        return f"({self.p},{self.d},{self.q}){seasonal}"

    @property
    def differencing(self) -> Floats:
        polynomial: Floats = np.ones(1)
        for lag in self._lags:
            polynomial = np.convolve(polynomial, _lag_polynomial(-np.ones(1), lag))
        return polynomial

    def difference(self, values: Floats) -> Floats:
        """A gap spoils only the changes that involve it, which a convolution would not ensure."""
        for lag in self._lags:
            values = values[lag:] - values[:-lag]
        return values

    @property
    def _lags(self) -> list[int]:
        return [1] * self.d + [SEASON] * self.D


@dataclass(frozen=True)
class Process:
    """`parameters` are in pmdarima's order and signs: AR, MA, seasonal AR, seasonal MA."""

    order: Order
    parameters: tuple[float, ...]

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(Order(*stored["order"]), tuple(stored["parameters"]))

    def to_json(self) -> dict[str, Any]:
        return {"order": list(self.order), "parameters": list(self.parameters)}

    @property
    def constant_factor(self) -> float:
        """An intercept is the differenced series' mean times this."""
        return float(self._polynomials()[0].sum())

    def with_order(self, order: Order) -> "Process":
        """Drop the lags that `order` lacks, and give zero to those that it adds."""
        sizes = (order.p, order.q, order.P, order.Q)
        factors = [np.pad(factor, (0, size))[:size] for factor, size in zip(self._factors(), sizes, strict=True)]
        return Process(order, tuple(np.concatenate(factors).tolist()))

    def damped(self, ar_limit: float, ma_limit: float) -> "Process":
        """Shrink each factor until its inverse roots are within the limit."""
        ar, ma, seasonal_ar, seasonal_ma = self._factors()
        factors = [-_damp(-ar, ar_limit), _damp(ma, ma_limit), -_damp(-seasonal_ar, ar_limit)]
        return Process(self.order, tuple(np.concatenate([*factors, _damp(seasonal_ma, ma_limit)]).tolist()))

    def innovations(self, values: Floats) -> tuple[Floats, Floats]:
        """Return `values` with each gap filled by its one-step forecast, and the one-step errors.

        The first values only start the differencing, so they have no error, and their gaps are interpolated.
        """
        ar, ma = self._polynomials()
        start = len(self.order.differencing) - 1
        missing = np.isnan(values)
        filled = np.interp(np.arange(len(values)), np.flatnonzero(~missing), values[~missing])

        def errors() -> Floats:
            return np.asarray(lfilter(ar, ma, self.order.difference(filled)))

        for gap in np.flatnonzero(missing[start:]):
            filled[start + gap] -= errors()[gap]
        return filled, errors()

    def extend(self, values: Floats, errors: Floats, shocks: Floats) -> Floats:
        """Continue a series without gaps, once for each row of `shocks`: [sample, step]."""
        ar, ma = self._polynomials()
        integrated = np.convolve(ar, self.order.differencing)
        state = lfiltic(ma, integrated, values[::-1], errors[::-1])
        paths, _ = lfilter(ma, integrated, shocks, zi=np.tile(state, (len(shocks), 1)))
        return np.asarray(paths)

    def _factors(self) -> list[Floats]:
        p, _, q, seasonal_p, _, _ = self.order
        return list(np.split(np.array(self.parameters, dtype=float), [p, p + q, p + q + seasonal_p]))

    def _polynomials(self) -> tuple[Floats, Floats]:
        ar, ma, seasonal_ar, seasonal_ma = self._factors()
        return (
            np.convolve(_lag_polynomial(-ar, 1), _lag_polynomial(-seasonal_ar, SEASON)),
            np.convolve(_lag_polynomial(ma, 1), _lag_polynomial(seasonal_ma, SEASON)),
        )


def process_to_apply(own: Process | None, typical: Process) -> Process:
    """A short window gives noisy estimates, so those of the fixed order are drawn towards the typical ones."""
    process = own or typical
    if process.order == typical.order:
        blend = OWN_WEIGHT * np.array(process.parameters) + (1 - OWN_WEIGHT) * np.array(typical.parameters)
        process = Process(process.order, tuple(blend.tolist()))
    return process.damped(AR_LIMIT, MA_LIMIT)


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


def _lag_polynomial(coefficients: Floats, lag: int) -> Floats:
    polynomial = np.zeros(len(coefficients) * lag + 1)
    polynomial[0] = 1
    polynomial[lag::lag] = coefficients
    return polynomial


def _damp(coefficients: Floats, limit: float) -> Floats:
    largest = np.abs(np.roots([1, *coefficients])).max(initial=limit)
    return np.asarray(coefficients * (limit / largest) ** np.arange(1, len(coefficients) + 1))
