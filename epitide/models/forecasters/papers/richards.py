"""The current wave carried on along its Richards curve."""

from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, Failure, FittedModel, Forecaster, Paths, Prediction
from epitide.models.detection.waves.count_fit import CountFit, weekly_means
from epitide.models.detection.waves.outlook import Refusal, fit_wave
from epitide.models.history import periods_ahead
from epitide.models.tunable import Between, OneOf
from epitide.panel import Floats, Ints, Panel, Signal, last_observed

_LONGEST_WAVE_DAYS = 182
# A trough parts two waves when the weeks after it reach this multiple of it, and further than chance would take them.
_RISE = 1.5
_CLEAR_ROOT_GAP = 2.5


class RichardsForecaster(Forecaster):
    """It fits afresh at each origin, and declines a series that is not one wave of this shape."""

    name: ClassVar[str] = "richards"
    capabilities: ClassVar[Capabilities] = Capabilities(kinds=("count",))

    logistic: Annotated[bool, OneOf(False, True)] = False
    """Hold the asymmetry at 1, so that the wave falls as it rose."""
    weekly_drift: Annotated[float, Between(0.03, 0.5, log=True)] = Field(default=0.15, ge=0, le=1)
    """How far the log of the counts may stray from the curve in a week, as a standard deviation."""
    samples: int = Field(default=500, ge=50)
    """Sample paths for each series."""

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {name: self._forecast(name, panel.signals[name], panel, context) for name in self.signals(panel)}

    def _forecast(self, name: str, signal: Signal, panel: Panel, context: Context) -> Paths:
        ahead = periods_ahead(panel, signal, context.targets)
        rows, last = np.flatnonzero(signal.forecast), last_observed(signal.values)
        jobs = [
            (signal.values[row, : last[row] + 1], ahead[row], context.seed_for(self.name, name, panel.regions[row]))
            for row in rows
        ]
        values, declined = np.full((len(panel.regions), self.samples, ahead.shape[1]), np.nan), {}
        for row, outcome in zip(rows, context.map(partial(_paths, self, panel.period_days), jobs), strict=True):
            if isinstance(outcome, Failure | Refusal):
                declined[panel.regions[row]] = f"has no trustworthy curve, as {outcome.reason}"
            else:
                values[row] = outcome
        return Paths(values, declined)


def _paths(settings: RichardsForecaster, period_days: int, job: tuple[Floats, Ints, int]) -> Floats | Refusal:
    history, ahead, seed = job
    counts = _since_last_trough(history[-(_LONGEST_WAVE_DAYS // period_days) :], period_days)
    if isinstance(counts, Refusal):
        return counts
    fit = fit_wave(counts, period_days, settings.logistic)
    if isinstance(fit, Refusal):
        return fit
    if fit.on_bound:
        return Refusal(f"the data do not pin down its {' or '.join(fit.on_bound)}")
    # Steps that are already observed are replaced by shared code, so any value serves for them.
    return _sample(fit, counts, np.maximum(ahead, 1), settings, np.random.default_rng(seed))


def _since_last_trough(history: Floats, period_days: int) -> Floats | Refusal:
    if np.isfinite(history).sum() * period_days < 14:
        return Refusal("the series has too few weeks of data")
    overhang = 3 // period_days
    weeks = weekly_means(history, period_days)[: len(history) - overhang] * (7 / period_days)
    weeks[:overhang] = np.nan
    crests = np.fmax.accumulate(weeks[::-1])[::-1]
    risen_from = np.flatnonzero((crests > _RISE * weeks) & (np.sqrt(crests) - np.sqrt(weeks) > _CLEAR_ROOT_GAP))
    if not len(risen_from):
        return Refusal("the counts have not risen in the last six months")
    # Walk back down the rise, and stop where the wave before it begins to show.
    slope = weeks[risen_from[-1] :: -1]
    lows = np.fmin.accumulate(slope)
    earlier_wave = np.flatnonzero((slope > _RISE * lows) & (np.sqrt(slope) - np.sqrt(lows) > _CLEAR_ROOT_GAP))
    return history[risen_from[-1] - np.nanargmin(slope[: earlier_wave[0] if len(earlier_wave) else None]) :]


def _sample(
    fit: CountFit, counts: Floats, ahead: Ints, settings: RichardsForecaster, rng: np.random.Generator
) -> Floats:
    """[sample, step]. Each path leaves from the last week's level, even if the curve runs high or low."""
    last_week = np.arange(len(counts))[-(7 // fit.period_days) :]
    last_week = last_week[np.isfinite(counts[last_week])]
    periods = np.concatenate([last_week, len(counts) - 1 + ahead])
    trend, gradient = fit.trend(periods.astype(float))
    # The log of the mean is linearised: draws of the parameters themselves fall off their curved ridge of good fits.
    errors = rng.multivariate_normal(np.zeros(len(fit.point)), fit.covariance, settings.samples, check_valid="ignore")
    means = trend * fit.factors[periods % len(fit.factors)] * np.exp(np.clip(errors @ (gradient.T / trend), -3, 3))
    fitted, future = np.split(means, [len(last_week)], axis=1)
    level = (counts[last_week].sum() + 1) / (fitted.sum(axis=1, keepdims=True) + 1)
    steps = rng.normal(0, settings.weekly_drift * np.sqrt(fit.period_days / 7), (settings.samples, ahead.max()))
    expected = level * future * np.exp(steps.cumsum(axis=1)[:, ahead - 1])
    return np.asarray(rng.poisson(rng.gamma(1 / fit.excess, expected * fit.excess)), dtype=float)
