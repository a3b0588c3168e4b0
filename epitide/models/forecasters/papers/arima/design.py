"""What differs between daily and weekly data."""

from dataclasses import dataclass
from itertools import product

from epitide.models.forecasters.papers.arima.process import Order, Process
from epitide.vocabulary import Period


@dataclass(frozen=True)
class Design:
    """Lengths are in periods."""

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
