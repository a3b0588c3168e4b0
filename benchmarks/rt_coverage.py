"""Measure how often the 90% interval for Rt covers the planted value, on simulated epidemics.

Each epidemic follows the renewal equation with an Rt that swings smoothly and also jumps, and is cut at a random
origin. Its counts are negative binomial, with weekday effects of their own. Exits with 1 if the coverage of the daily
or the weekly data is outside 85% to 95%.
"""

import argparse
import datetime as dt
import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

from epitide.config.estimates import DISEASES, GenerationInterval, TrendSettings
from epitide.models.detection.trend import NOT_ESTIMABLE, estimate_trends, rt_history
from epitide.panel import Floats, Panel

ORIGIN = dt.date(2024, 3, 3)
DAYS = 280
DAYS_BETWEEN_JUMPS = 60
SIZES = [0, 10, 100, 1000, np.inf]


def simulate(epidemics: int, interval: GenerationInterval, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """[epidemic, day] counts and Rt, and the expected count of each epidemic's last week."""
    mean, sd = interval
    memory = int(mean + 6 * sd)
    edges = np.r_[0, np.arange(memory) + 1.5]
    weights = np.diff(stats.gamma.cdf(edges, (mean / sd) ** 2, scale=sd**2 / mean))
    weights /= weights.sum()

    day = np.arange(DAYS)
    cycle, phase = rng.uniform(60, 200, (epidemics, 1)), rng.uniform(0, 2 * np.pi, (epidemics, 1))
    swing = rng.uniform(0.1, 0.35, (epidemics, 1)) * np.sin(2 * np.pi * day / cycle + phase)
    spell = np.cumsum(rng.random((epidemics, DAYS)) < 1 / DAYS_BETWEEN_JUMPS, axis=1, dtype=np.int64)
    rt = np.exp(swing + np.take_along_axis(rng.normal(0, 0.1, (epidemics, DAYS + 1)), spell, axis=1))
    infections = np.ones((epidemics, memory + DAYS))
    for today in day:
        infections[:, memory + today] = rt[:, today] * (infections[:, today : today + memory] @ weights[::-1])

    last_week = 10 ** rng.uniform(0, 4.5, epidemics)
    expected = infections[:, memory:] * (last_week / infections[:, -7:].sum(axis=1))[:, None]
    weekdays = rng.lognormal(0, 0.3, (epidemics, 7))
    expected *= (weekdays / weekdays.mean(axis=1, keepdims=True))[:, day % 7]
    dispersion = 10 ** rng.uniform(0.7, 2, (epidemics, 1))
    counts = rng.poisson(rng.gamma(dispersion, np.minimum(expected, 1e12) / dispersion)).astype(float)
    counts[day < DAYS - rng.integers(28, DAYS, (epidemics, 1))] = np.nan
    return counts, rt, last_week


def coverage(panel: Panel, settings: TrendSettings, rt: Floats, last_week: Floats) -> pd.DataFrame:
    trends = estimate_trends(panel, settings)
    refused = trends["verdict"] == NOT_ESTIMABLE
    day = DAYS + (trends["rt_date"] - pd.Timestamp(ORIGIN)).dt.days.fillna(-1).astype(int)
    planted = rt[np.arange(len(rt)), day]
    rows = pd.DataFrame(
        {
            "not_estimable": refused,
            "covered": ((trends["rt_low"] <= planted) & (planted <= trends["rt_high"])).astype(float).mask(refused),
            "width": trends["rt_high"] - trends["rt_low"],
        }
    )
    by_size = rows.assign(weekly_count=pd.cut(last_week, SIZES).astype(str))
    groups = pd.concat([by_size, rows.assign(weekly_count="all")]).groupby("weekly_count")
    return groups.agg(
        epidemics=("covered", "size"),
        not_estimable=("not_estimable", "mean"),
        covered=("covered", "mean"),
        median_width=("width", "median"),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=3340)
    parser.add_argument("--disease", choices=list(DISEASES), default=TrendSettings().disease)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    settings = TrendSettings(disease=arguments.disease)
    rng = np.random.default_rng(arguments.seed)
    counts, rt, last_week = simulate(arguments.epidemics, settings.generation_interval, rng)

    daily = Panel.from_counts({"cases": counts}, ORIGIN)
    weekly = Panel.from_counts({"cases": counts.reshape(len(counts), -1, 7).sum(axis=2)}, ORIGIN, "week")
    gappy = Panel.from_counts({"cases": np.where(rng.random(counts.shape) < 0.1, np.nan, counts)}, ORIGIN)
    covered = {}
    for label, panel in {"daily": daily, "weekly": weekly, "daily, a tenth of days missing": gappy}.items():
        table = coverage(panel, settings, rt, last_week)
        covered[label] = table["covered"]["all"]
        print(f"{label}\n{table.round(3).to_string()}\n")

    started = time.process_time()
    estimate_trends(daily, settings)
    estimated = time.process_time()
    rt_history(daily, "cases", settings, 180)
    print(f"CPU: table {estimated - started:.2f} s, 180 days of history {time.process_time() - estimated:.2f} s")
    return int(not all(0.85 <= covered[label] <= 0.95 for label in ("daily", "weekly")))


if __name__ == "__main__":
    sys.exit(main())
