"""Fictional regions, transmission in them by the renewal equation, and the counts that it leads to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epitide.panel import Dates, Floats, Ints, weekday_of

_PLACES = (
    ("AMB", "Amber Metropolis", 6_400_000),
    ("BRA", "Bramble Coast", 2_900_000),
    ("CLO", "Clockwork Valley", 1_700_000),
    ("DRA", "Dragonfly Delta", 950_000),
    ("EMB", "Ember Highlands", 520_000),
    ("FAB", "Fable Plains", 280_000),
    ("GOS", "Gossamer Lakes", 130_000),
    ("HAL", "Halcyon Isles", 45_000),
)

# Days simulated before the first date, so that deaths and recoveries have cases to follow from the start.
_LEAD_DAYS = 60
_VARIANT_LIFE_DAYS = 260
_DAYS_BETWEEN_WAVES = 140
# Days from the last date to the newest wave's peak, region by region: rising, past a peak, quiet, and between.
_LAST_PEAKS = (12, -16, 17, -85, -34, 4, -10, -70)

_CASES_BY_WEEKDAY = np.array([0.85, 1.12, 1.16, 1.12, 1.08, 0.92, 0.75])
_DEATHS_BY_WEEKDAY = np.array([0.95, 1.12, 1.10, 1.05, 1.03, 0.90, 0.85])


def invent_regions(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The named places first, then numbered districts of 10,000 to 3 million people."""
    numbers = range(len(_PLACES) + 1, count + 1)
    sizes = np.round(10 ** rng.uniform(4, 6.5, len(numbers)), -2).astype(int)
    districts = [
        (f"D{number:04d}", f"Fictional District {number}", size) for number, size in zip(numbers, sizes, strict=True)
    ]
    return pd.DataFrame([*_PLACES[:count], *districts], columns=["region", "name", "population"])


def _delay(mean: float, sd: float, longest: int) -> Floats:
    """Gamma weights for delays of 1 to `longest` days."""
    lags = np.arange(1.0, longest + 1)
    weights: Floats = lags ** ((mean / sd) ** 2 - 1) * np.exp(-lags * mean / sd**2)
    weights /= weights.sum()
    return weights


GENERATION_INTERVAL = _delay(mean=5, sd=2, longest=14)
_CASE_TO_DEATH = _delay(mean=16, sd=6, longest=40)
_CASE_TO_RECOVERY = _delay(mean=12, sd=4, longest=30)


@dataclass(frozen=True)
class Epidemic:
    """`cases` and `rt` are [region, day] and begin before the first date.

    `starts` and `peaks` are [region, wave], in days since the first date.
    """

    cases: Floats
    rt: Floats
    starts: Ints
    peaks: Ints


def spread(population: Ints, days: int, rng: np.random.Generator) -> Epidemic:
    """Expected cases: a succession of variants over a low endemic level."""
    regions, count = len(population), days // _DAYS_BETWEEN_WAVES + 1
    spacing = _DAYS_BETWEEN_WAVES * np.arange(count)[::-1]
    peaks = days - 1 + np.resize(_LAST_PEAKS, regions)[:, None] - spacing
    peaks[:, :-1] += rng.integers(-12, 13, (regions, count - 1))

    day = np.arange(-_LEAD_DAYS, days)
    variants = np.stack([_variant(day - peak[:, None], rng) for peak in peaks.T], axis=1)
    endemic = rng.uniform(1.5e-5, 3e-5, (regions, 1)) * _wander(regions, len(day), 0.08, rng)
    per_head = endemic + variants.sum(axis=1)
    dominant = variants > per_head[:, None] / 2
    return Epidemic(
        cases=population[:, None] * per_head,
        rt=per_head / _lagged(per_head, GENERATION_INTERVAL),
        starts=np.where(dominant.any(axis=2), day[dominant.argmax(axis=2)], days),
        peaks=peaks,
    )


def draw_counts(cases: Floats, population: Ints, dates: Dates, rng: np.random.Generator) -> dict[str, Ints]:
    """Draw each signal on `dates` around what the expected cases imply."""
    regions, length = cases.shape
    days, weekday = len(dates), weekday_of(dates)
    coverage = _vaccine_coverage(np.arange(days - length, days) / days, regions, rng)
    fatality = rng.uniform(0.018, 0.028, (regions, 1)) * (1 - 0.75 * coverage)
    negative_tests = 6e-4 * population[:, None] + 0.06 * np.sqrt(cases * population[:, None])

    def draw(mean: Floats, by_weekday: Floats, dispersion: float) -> Ints:
        """Negative binomial: the variance is mean + mean² / dispersion."""
        scale = mean[:, -days:] * by_weekday[weekday] / dispersion
        return rng.poisson(rng.gamma(dispersion, scale))

    positive_tests = draw(cases, _CASES_BY_WEEKDAY, 90)
    return {
        "cases": positive_tests,
        "deaths": draw(_lagged(cases * fatality, _CASE_TO_DEATH), _DEATHS_BY_WEEKDAY, 60),
        "recovered": draw(_lagged(cases * (1 - fatality), _CASE_TO_RECOVERY), _CASES_BY_WEEKDAY, 60),
        "tests": positive_tests + draw(negative_tests, _CASES_BY_WEEKDAY, 200),
        "vaccinated": (population[:, None] * coverage[:, -days:]).astype(np.int64),
    }


def _variant(days_after_peak: Ints, rng: np.random.Generator) -> Floats:
    """One variant's cases per head. It runs on its own clock, which is then set so that it peaks on day 0."""
    regions = len(days_after_peak)
    reproduction = rng.uniform(1.45, 1.7, (regions, 1)) * _wander(regions, _VARIANT_LIFE_DAYS, 0.03, rng)
    memory = len(GENERATION_INTERVAL)
    infected = np.zeros((_VARIANT_LIFE_DAYS, regions))
    infected[:memory] = 1e-6
    susceptible = np.ones(regions)
    for day in range(memory, _VARIANT_LIFE_DAYS):
        force = reproduction[:, day] * (GENERATION_INTERVAL[::-1] @ infected[day - memory : day])
        infected[day] = -susceptible * np.expm1(-force)
        susceptible -= infected[day]
    age = days_after_peak + infected.argmax(axis=0)[:, None]
    alive = (age >= 0) & (age < _VARIANT_LIFE_DAYS)
    cases_per_infection = rng.uniform(0.015, 0.045, (regions, 1))
    cases: Floats = cases_per_infection * alive * np.take_along_axis(infected.T, np.where(alive, age, 0), axis=1)
    return cases


def _wander(regions: int, length: int, size: float, rng: np.random.Generator) -> Floats:
    """A smooth factor around 1, whose logarithm has a standard deviation of `size`."""
    cycle_days, phase = rng.uniform(30, 150, (2, regions, 1)), rng.uniform(0, 2 * np.pi, (2, regions, 1))
    factor: Floats = np.exp(size * np.sin(2 * np.pi * np.arange(length) / cycle_days + phase).sum(axis=0))
    return factor


def _vaccine_coverage(elapsed: Floats, regions: int, rng: np.random.Generator) -> Floats:
    """A campaign that opens about a third of the way through; `elapsed` runs from 0 to 1 over the dates."""
    running = np.maximum(elapsed - rng.uniform(0.3, 0.4, (regions, 1)), 0)
    coverage: Floats = rng.uniform(0.6, 0.85, (regions, 1)) * (1 - np.exp(-((running / 0.35) ** 2)))
    return coverage


def _lagged(values: Floats, weights: Floats) -> Floats:
    """Each day's weighted sum of the days before it; the first weight is yesterday's."""
    padded = np.pad(values[:, :-1], ((0, 0), (len(weights), 0)), mode="edge")
    return sliding_window_view(padded, len(weights), axis=1) @ weights[::-1]
