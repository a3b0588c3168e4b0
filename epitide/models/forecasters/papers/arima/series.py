"""One daily or weekly series: its recent window, its scale, the orders to try and its sample paths."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from epitide.models.forecasters.papers.arima.process import SEASON, Order, Process
from epitide.panel import Floats, Ints, Panel
from epitide.vocabulary import Period

# Unlike a logarithm, a fourth root keeps zeros close to small counts, and turns a trend into polynomial growth.
ROOT = 4
FEWEST_ABOVE_ZERO = 5

# Epidemics turn in ways that recent errors do not show. Each path gets its own extra growth a week, with this spread.
GROWTH_SPREAD = 0.1
# No path rises above this multiple of the highest value in the window.
CEILING = 50


@dataclass(frozen=True)
class Design:
    """What differs between daily and weekly data. Lengths are in periods."""

    start: Process
    """The fixed order, with parameters for when none can be estimated."""
    candidates: tuple[Order, ...]
    """What a search tries. All are differenced like `start`, since AICs are only comparable on the same data."""
    periods_per_week: int
    window: int
    """The recent history that is modelled."""
    recent: int
    """The part of it whose errors set the width of the forecast."""
    fewest_to_forecast: int
    fewest_to_estimate: int
    seconds_per_estimate: float
    seconds_per_value: float

    def cost(self, length: int) -> float:
        """Seconds of one core for one estimate. A model stands in for the clock so that reruns do the same work."""
        return self.seconds_per_estimate + self.seconds_per_value * length


DESIGNS: dict[Period, Design] = {
    # Growth on the same day of last week persists but fades. A second difference would carry it on for ever.
    "day": Design(
        start=Process(Order(1, 0, 1, 0, 1, 1), (0.97, -0.7, -0.6)),
        candidates=tuple(Order(p, 0, q, seasonal_p, 1, 1) for p, q, seasonal_p in product((1, 2), (0, 1, 2), (0, 1))),
        periods_per_week=7,
        window=112,
        recent=56,
        fewest_to_forecast=21,
        fewest_to_estimate=42,
        seconds_per_estimate=0.08,
        seconds_per_value=0.0004,
    ),
    "week": Design(
        start=Process(Order(1, 1, 1), (0.6, -0.5)),
        candidates=tuple(Order(p, 1, q) for p, q in product(range(3), range(3)) if p or q),
        periods_per_week=1,
        window=104,
        recent=26,
        fewest_to_forecast=8,
        fewest_to_estimate=26,
        seconds_per_estimate=0.03,
        seconds_per_value=0.0001,
    ),
}


@dataclass(frozen=True)
class Series:
    """`values` starts and ends with an observation."""

    values: Floats
    offset: float

    @property
    def observations(self) -> int:
        return int(np.isfinite(self.values).sum())

    def stabilised(self) -> Floats:
        return np.asarray((self.values + self.offset) ** (1 / ROOT))

    def restore(self, stabilised: Floats) -> Floats:
        return np.asarray(np.maximum(np.maximum(stabilised, 0) ** ROOT - self.offset, 0))


def recent_series(panel: Panel, signal: str) -> tuple[dict[str, Series], dict[str, str]]:
    """By region: a signal's series that can be modelled, and the reason for each that cannot."""
    design, data = DESIGNS[panel.period], panel.signals[signal]
    usable, declined = {}, {}
    for row in np.flatnonzero(data.forecast):
        region = panel.regions[row]
        seen = np.flatnonzero(np.isfinite(data.values[row]))
        seen = seen[seen > seen.max(initial=0) - design.window]
        known = data.values[row, seen]
        if len(seen) < design.fewest_to_forecast:
            declined[region] = f"needs {design.fewest_to_forecast} {panel.period}s of recent history, has {len(seen)}"
        elif np.count_nonzero(known[-design.recent :]) < FEWEST_ABOVE_ZERO:
            declined[region] = "its recent values are all or nearly all zero"
        elif np.ptp(known[-design.recent :]) == 0:
            declined[region] = "its recent values do not vary"
        else:
            # Only a count has a natural unit to add.
            offset = 1.0 if data.kind == "count" else 0.01 * float(known.mean())
            usable[region] = Series(data.values[row, seen[0] : seen[-1] + 1].astype(float), offset)
    return usable, declined


def simulate(series: Series, process: Process, design: Design, steps: Ints, samples: int, seed: int) -> Floats:
    """[sample, step], where `steps` counts periods after the last observation; 0 and less give the window's values.

    Shocks are drawn from the series' own recent errors, in pairs of opposite sign, so the paths centre on the point
    forecast and keep the heavy tails of real reports.
    """
    filled, errors = process.innovations(series.stabilised())
    observed = np.isfinite(series.values[-len(errors) :])
    recent = errors[observed][-design.recent :]
    random, horizon = np.random.default_rng(seed), int(steps.max())
    shocks = mirrored(random.choice(recent, (samples // 2, horizon)))
    growth = mirrored(random.normal(0, GROWTH_SPREAD, (samples // 2, 1)))
    weeks_ahead = np.arange(1, horizon + 1) / design.periods_per_week
    future = process.extend(filled, errors, shocks) * np.maximum(1 + growth * weeks_ahead / ROOT, 0)
    past = np.tile(filled[-SEASON:], (samples, 1))
    paths = np.hstack([past, future])[:, steps + SEASON - 1]
    return np.minimum(series.restore(paths), CEILING * np.nanmax(series.values))


def mirrored(draws: Floats) -> Floats:
    return np.concatenate([draws, -draws])
