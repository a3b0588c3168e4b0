"""What a series needs before ARIMA suits it, from the ADF test, an STL decomposition and its autocorrelations."""

import warnings
from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd

from epitide.errors import InputError
from epitide.panel import Floats

SIGNIFICANCE: Final = 0.05
STRONG_SEASON: Final = 0.64
FEWEST_VALUES: Final = 20
FEWEST_CYCLES: Final = 4
MOST_DIFFERENCES: Final = 2

_LAGS: Final = 28
# STL's default of 7 cycles follows noise closely enough to find a season in it.
_CYCLES_SMOOTHED: Final = 13
_ROUNDING: Final = 1e-9


@dataclass(frozen=True)
class Season:
    """`strength` is 1 - var(remainder) / var(season + remainder), floored at 0.

    `correlation` is that of the series' changes, one cycle apart. `present` says that it is a significant peak, or
    that the season is strong.
    """

    strength: float
    correlation: float
    present: bool


@dataclass(frozen=True)
class Diagnosis:
    """`adf_p` is for the series as it is, and `differenced_adf_p` for what the chosen differences leave.

    `season` is None where there are too few cycles to tell.
    `parts` has `observed` and, with a season, STL's `trend`, `season` and `remainder`; its index is the position.
    `correlations` has, by lag, the `acf` and `pacf` of the differenced series, and the `bound` that noise stays within.
    """

    adf_p: float
    differenced_adf_p: float
    differences: int
    seasonal_differences: int
    season: Season | None
    parts: pd.DataFrame
    correlations: pd.DataFrame

    @property
    def seasonal(self) -> bool:
        return self.season is not None and self.season.present


def diagnose(values: Floats, cycle: int | None) -> Diagnosis:
    """A strong season of `cycle` periods is differenced away; then the rest, until the ADF test finds it stationary."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < FEWEST_VALUES:
        raise InputError(f"The diagnostics need {FEWEST_VALUES} values, and the series has {len(known)}.")
    series = without_gaps(values)
    if np.ptp(series) == 0:
        raise InputError(f"Every value of the series is {series[0]:g}, so there is nothing to diagnose.")

    parts = pd.DataFrame({"observed": series}, index=range(known[0], known[-1] + 1))
    season, rest, seasonal_differences = None, series, 0
    if cycle and len(series) >= FEWEST_CYCLES * cycle:
        parts = parts.assign(**_decompose(series, cycle))
        season = _season(parts, cycle)
        if season.strength >= STRONG_SEASON:
            rest, seasonal_differences = series[cycle:] - series[:-cycle], 1

    differences = 0
    while (p_value := adf_p(rest)) > SIGNIFICANCE and differences + seasonal_differences < MOST_DIFFERENCES:
        rest, differences = np.diff(rest), differences + 1
    correlations = _correlations(rest, max(_LAGS, 2 * (cycle or 0)))
    return Diagnosis(adf_p(series), p_value, differences, seasonal_differences, season, parts, correlations)


def without_gaps(values: Floats) -> Floats:
    """From the first known value to the last, with straight lines across gaps."""
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(known[0], known[-1] + 1), known, values[known]))


def adf_p(series: Floats) -> float:
    """The augmented Dickey-Fuller test with a constant, and lags chosen by AIC. A small p means stationary."""
    from statsmodels.tsa.stattools import adfuller

    if _is_constant(series):
        return 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Runs of equal values make some of the regressions singular.
        return float(adfuller(series / series.std(), regression="c", autolag="AIC")[1])


def _decompose(series: Floats, cycle: int) -> dict[str, Floats]:
    from statsmodels.tsa.seasonal import STL

    found = STL(series, period=cycle, seasonal=_CYCLES_SMOOTHED).fit()
    return {"trend": found.trend, "season": found.seasonal, "remainder": found.resid}


def _season(parts: pd.DataFrame, cycle: int) -> Season:
    from statsmodels.tsa.stattools import acf

    observed, season, remainder = parts[["observed", "season", "remainder"]].to_numpy().T
    changes = np.diff(observed)
    if _is_constant(changes):
        return Season(0.0, 0.0, present=False)
    strength = max(0.0, float(1 - remainder.var() / (season + remainder).var()))
    correlations = acf(changes, nlags=cycle)
    # Bartlett's formula, since correlation at shorter lags makes a chance one at this lag likelier.
    bound = _noise_bound(len(changes)) * np.sqrt(1 + 2 * np.square(correlations[1:-1]).sum())
    # A smooth curve's changes correlate at every lag, but less and less.
    peaks = correlations[-1] > max(bound, correlations[-2])
    return Season(strength, float(correlations[-1]), bool(peaks or strength >= STRONG_SEASON))


def _correlations(series: Floats, lags: int) -> pd.DataFrame:
    from statsmodels.tsa.stattools import acf, pacf

    lags = min(lags, len(series) // 2 - 1)
    table = pd.DataFrame({"acf": 0.0, "pacf": 0.0, "bound": _noise_bound(len(series))}, index=range(1, lags + 1))
    if _is_constant(series):
        return table
    return table.assign(acf=acf(series, nlags=lags)[1:], pacf=pacf(series, nlags=lags, method="ldb")[1:])


def _noise_bound(length: int) -> float:
    return float(1.96 / np.sqrt(length))


def _is_constant(series: Floats) -> bool:
    return bool(np.ptp(series) <= _ROUNDING * np.abs(series).max())
