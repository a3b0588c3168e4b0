"""Runs the renewal equation forward while Rt wanders and fades towards 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.config.estimates import TrendSettings
from epitide.config.schema import Config
from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Paths, Prediction
from epitide.models.detection.trend.comparison import WEEKS_READ, compare, growth_drift, shifted, trailing_sum
from epitide.models.detection.trend.growth import LONGEST_SILENCE_DAYS, Growth, generation_weights, latest_growth
from epitide.models.history import periods_ahead, recent
from epitide.models.tunable import Between
from epitide.panel import Floats, Panel, Signal
from epitide.vocabulary import GenerationInterval

# In weekly log growth: its usual size, towards which a noisy estimate shrinks, and its least change in a week.
_USUAL_GROWTH: Final = 0.3
_LEAST_DRIFT: Final = 0.1
# Calm spells and sudden turns: each path scales its drift so that, together, they follow Student's t.
_DRIFT_FREEDOM: Final = 5
_FASTEST_RATE: Final = 0.35
_LARGEST_COUNT: Final = 1e10
_WEEKDAY_WEEKS: Final = 8
_WEEKDAY_PRIOR_COUNT: Final = 10
_BATCH: Final = 32


@dataclass(frozen=True)
class _Start:
    """[region]. `level` is the expected daily count `level_age` days before the last observation. Rates are per day.

    `pattern` is [region, period of the week], starting with the period after the last observation.
    """

    rate: Floats
    rate_sd: Floats
    drift_sd: Floats
    level: Floats
    level_age: Floats
    level_sd: Floats
    overdispersion: Floats
    pattern: Floats


class Renewal(Forecaster, TrendSettings):
    """Starts from the trend estimate, so it declines the series that have none."""

    name: ClassVar[str] = "renewal"
    capabilities: ClassVar[Capabilities] = Capabilities(kinds=("count",))

    damping: Annotated[float, Between(0.3, 1)] = Field(default=0.75, gt=0, le=1)
    """The share of Rt's distance from 1, as a growth rate, that is left after a week."""
    samples: int = Field(default=300, ge=50, le=10_000)
    """Paths for each series."""

    @classmethod
    def defaults_from(cls, config: Config) -> Mapping[str, Any]:
        own = config.models.get(cls.name, {}).keys() & TrendSettings.model_fields.keys()
        return {} if own else config.trend.model_dump()

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {name: self._paths(panel, name, context) for name in self.signals(panel)}

    def _paths(self, panel: Panel, name: str, context: Context) -> Paths:
        signal, steps, period = panel.signals[name], context.targets.steps, panel.period_days
        if (interval := self.interval_for(signal.disease)) is None:
            nothing = np.full((len(panel.regions), 1, len(steps)), np.nan, dtype=np.float32)
            return Paths(nothing, dict.fromkeys(panel.regions, "its disease has no generation interval"))
        growth, reasons = latest_growth(panel, signal, interval)
        start = _start(panel, signal, growth)
        ahead = periods_ahead(panel, signal, context.targets)
        # Enough for any series, so that the number of draws does not depend on the others in its batch.
        weeks = math.ceil((len(steps) * period + LONGEST_SILENCE_DAYS) / 7) + 1

        paths = np.full((len(panel.regions), self.samples, len(steps)), np.nan, dtype=np.float32)
        wanted = np.flatnonzero(signal.forecast & np.isfinite(growth.rate))
        for first in range(0, len(wanted), _BATCH):
            rows = wanted[first : first + _BATCH]
            rngs = [np.random.default_rng(context.seed_for(self.name, name, panel.regions[row])) for row in rows]
            shocks = np.stack([self._shocks(rng, weeks) for rng in rngs], axis=1)
            daily = self._project(start, rows.tolist(), shocks, interval, days=ahead[rows].max() * period)
            expected = daily.reshape(-1, period, *daily.shape[1:]).sum(axis=1)
            for index, (row, rng) in enumerate(zip(rows, rngs, strict=True)):
                future = ahead[row] > 0
                position = ahead[row, future] - 1
                mean = expected[position, index].T * start.pattern[row].take(position, mode="wrap")
                shape = period / (7 * start.overdispersion[row])
                paths[row][:, future] = rng.poisson(mean * rng.gamma(shape, 1 / shape, mean.shape))
        return Paths(paths, {panel.regions[row]: reason for row, reason in reasons.items()})

    def _shocks(self, rng: np.random.Generator, weeks: int) -> Floats:
        """[2 + weeks, sample]: errors in the later and the earlier total, then each week's change in growth."""
        shocks = rng.standard_normal((2 + weeks, self.samples))
        shocks[2:] *= np.sqrt(_DRIFT_FREEDOM / rng.chisquare(_DRIFT_FREEDOM, self.samples))
        return shocks

    def _project(
        self, start: _Start, rows: list[int], shocks: Floats, interval: GenerationInterval, days: int
    ) -> Floats:
        """[day, row, sample]: expected counts after the last observation, before weekday effects."""
        weights = generation_weights(interval)[::-1]
        memory, age = len(weights), start.level_age[rows, None]
        rate = start.rate[rows, None] + start.rate_sd[rows, None] * (shocks[0] - shocks[1]) / math.sqrt(2)
        rate = rate.clip(-_FASTEST_RATE, _FASTEST_RATE)
        level = start.level[rows, None] * np.exp(start.level_sd[rows, None] * shocks[0])
        counts = np.empty((memory + days, *rate.shape))
        counts[:memory] = level * np.exp(rate * (age + np.arange(1 - memory, 1)[:, None, None]))

        # Rt comes from the same daily weights as the recursion, so that a steady rate is carried on exactly.
        rates = np.linspace(-_FASTEST_RATE, _FASTEST_RATE, 141)
        log_rt = -np.log(np.exp(-np.outer(rates, np.arange(memory, 0, -1))) @ weights)
        for day in range(days):
            if day % 7 == 0:
                rate = self.damping * rate + start.drift_sd[rows, None] * shocks[2 + day // 7]
                rt = np.exp(np.interp(rate, rates, log_rt))
            infectious = np.einsum("l,lrs->rs", weights, counts[day : day + memory])
            counts[memory + day] = np.minimum(rt * infectious, _LARGEST_COUNT)
        return counts[memory:]


def _start(panel: Panel, signal: Signal, growth: Growth) -> _Start:
    period, week = panel.period_days, 7 // panel.period_days
    values = recent(signal.values, WEEKS_READ * week)
    pattern = _weekday_pattern(values, week)
    trust = 1 / (1 + (7 * growth.scale / _USUAL_GROWTH) ** 2)

    age = period * np.arange(values.shape[1])[::-1] + (period - 1) / 2
    used = np.isfinite(values) & (age < growth.span_days[:, None])
    exposure = np.where(used, period * np.tile(pattern, WEEKS_READ), 0)
    days = exposure.sum(axis=1).clip(min=1e-6)
    drift = growth_drift(compare(values, week), week)[:, -1]
    return _Start(
        rate=trust * growth.rate,
        rate_sd=np.sqrt(trust) * growth.scale,
        drift_sd=np.sqrt(drift + _LEAST_DRIFT**2) / 7,
        level=(np.where(used, values, 0).sum(axis=1) + 0.5) / days,
        level_age=(exposure * age).sum(axis=1) / days,
        level_sd=growth.scale * growth.span_days / math.sqrt(2),
        overdispersion=growth.overdispersion,
        pattern=pattern,
    )


def _weekday_pattern(values: Floats, week: int) -> Floats:
    """[region, week], with a mean of 1: each weekday's counts over the mean of the week around them."""
    known = trailing_sum(np.isfinite(values).astype(float), week).clip(min=1)
    around = shifted(trailing_sum(np.nan_to_num(values), week) / known, -(week // 2))
    pairs = np.where(np.isfinite(values + around), [values, around], 0)[..., -_WEEKDAY_WEEKS * week :]
    counted, expected = pairs.reshape(2, len(values), _WEEKDAY_WEEKS, week).sum(axis=2) + _WEEKDAY_PRIOR_COUNT
    pattern = counted / expected
    return np.asarray(pattern / pattern.mean(axis=1, keepdims=True))
