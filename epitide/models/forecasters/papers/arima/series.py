"""The recent window of one series, on the scale that is modelled."""

from dataclasses import dataclass

import numpy as np

from epitide.models.forecasters.papers.arima.design import DESIGNS
from epitide.panel import Floats, Panel

# Unlike a logarithm, a fourth root keeps zeros close to small counts, and turns a trend into polynomial growth.
ROOT = 4
FEWEST_ABOVE_ZERO = 5


@dataclass(frozen=True)
class Series:
    """`values` starts and ends with an observation. `last` is where it ends in the panel's dates."""

    values: Floats
    last: int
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
            usable[region] = Series(data.values[row, seen[0] : seen[-1] + 1].astype(float), int(seen[-1]), offset)
    return usable, declined
