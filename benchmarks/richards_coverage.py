"""Measure how often the Richards outlook's 90% intervals cover the truth, on simulated waves.

Each wave is overdispersed, has weekday effects, and is cut at a random day from two weeks before its peak to four weeks
after. One set follows a Richards curve. The other comes from the renewal simulator, whose waves have no such formula.
"""

import argparse
import datetime as dt
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epitide.models.detection.waves.outlook import END_SHARE, Refusal, project_wave
from epitide.models.detection.waves.richards import Richards
from epitide.models.simulation import simulate
from epitide.panel import Floats

LANDMARKS = ("peak_day", "peak_height", "final_size", "end_day")
CUT_DAYS = (-14, 28)


@dataclass(frozen=True)
class SimulatedWave:
    """Daily `counts` and their `expected` values without weekday effects, from the wave's start to past its end."""

    counts: Floats
    expected: Floats
    background: float

    def truths(self, period_days: int) -> tuple[float, float, float, float]:
        top = int(self.expected.argmax())
        before, height, after = self.expected[top - 1 : top + 2]
        peak_day = top + 0.5 + (before - after) / (2 * (before - 2 * height + after))
        level = self.background + END_SHARE * (height - self.background)
        last = top + int(np.argmax(self.expected[top:] < level))
        end_day = float(np.interp(level, self.expected[[last, last - 1]], [last + 0.5, last - 0.5]))
        size = float(np.interp(end_day, np.arange(1, len(self.expected) + 1), np.cumsum(self.expected)))
        return peak_day, height * period_days, size, end_day


def richards_waves(number: int, rng: np.random.Generator) -> Iterator[SimulatedWave]:
    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for _ in range(number):
        asymmetry = log_uniform(0.2, 3)
        curve = Richards(log_uniform(3e3, 1e6), rng.uniform(0.05, 0.12) * np.sqrt(1 + asymmetry), asymmetry, 200)
        daily = np.diff(curve.cumulative(np.arange(500.0)))
        start = int(np.argmax(daily > rng.uniform(0.03, 0.15) * daily.max()))
        background = rng.choice([0, rng.uniform(0, 0.08)]) * daily.max()
        expected = daily[start:] + background
        weekdays = np.exp(rng.normal(0, rng.uniform(0.1, 0.35), 7))
        shape = log_uniform(10, 100)
        mean = expected * np.resize(weekdays / weekdays.mean(), len(expected))
        yield SimulatedWave(rng.poisson(rng.gamma(shape, mean / shape)).astype(float), expected, background)


def renewal_waves(number: int, rng: np.random.Generator) -> Iterator[SimulatedWave]:
    """One whole wave from each region of a simulation."""
    simulation = simulate(dt.date(2024, 1, 1), int(rng.integers(2**31)), regions=number, days=560)
    settled = simulation.waves[simulation.waves["peak_date"].between(simulation.dates[100], simulation.dates[-120])]
    starts = settled.groupby("region")["start_date"].min()
    for row, region in enumerate(simulation.regions["region"]):
        start = int(np.searchsorted(simulation.dates, np.datetime64(starts[region], "D")))
        expected = simulation.expected_cases[row, start : start + 130]
        # By the simulator's definition, a wave starts when it has grown to match the background.
        yield SimulatedWave(
            simulation.final["cases"][row, start : start + 130].astype(float), expected, expected[0] / 2
        )


def measure(name: str, waves: list[SimulatedWave], period_days: int, rng: np.random.Generator) -> None:
    covered, widths, refusals, seconds = [], [], Counter[str](), 0.0
    for wave in waves:
        truths = wave.truths(period_days)
        periods = max(int(truths[0] + rng.uniform(*CUT_DAYS)) // period_days, 1)
        counts = wave.counts[: periods * period_days].reshape(periods, period_days).sum(axis=1)
        began = time.process_time()
        outlook = project_wave(counts, period_days)
        seconds += time.process_time() - began
        if isinstance(outlook, Refusal):
            refusals[outlook.reason] += 1
            continue
        intervals = [getattr(outlook, landmark) for landmark in LANDMARKS]
        covered.append([one.low <= truth <= one.high for one, truth in zip(intervals, truths, strict=True)])
        widths.append(outlook.peak_day.high - outlook.peak_day.low)
    print(f"{name}: {len(waves)} simulated waves, {1000 * seconds / len(waves):.1f} ms of CPU each")
    if covered:
        shares = zip(LANDMARKS, np.mean(covered, axis=0), strict=True)
        print("  covered: " + ", ".join(f"{landmark} {share:.1%}" for landmark, share in shares))
        print(f"  median width of the peak's interval: {np.median(widths):.1f} days")
    print(f"  refused: {refusals.total() / len(waves):.1%}")
    for reason, count in refusals.most_common():
        print(f"    {count / len(waves):.1%} {reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waves", type=int, default=500, help="waves in each set")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    for name, draw in (("Richards", richards_waves), ("Renewal", renewal_waves)):
        waves = list(draw(arguments.waves, rng))
        measure(f"{name}, daily", waves, 1, rng)
        measure(f"{name}, weekly", waves, 7, rng)


if __name__ == "__main__":
    main()
