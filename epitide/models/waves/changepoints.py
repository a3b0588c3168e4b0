"""Changes in the mean of a series, by PELT (Killick, Fearnhead and Eckley, 2012)."""

from dataclasses import dataclass
from itertools import pairwise

from ruptures import KernelCPD

from epitide.panel import Floats


@dataclass(frozen=True, slots=True)
class Segment:
    """The positions from `start` up to, but not including, `stop`."""

    start: int
    stop: int
    mean: float


def find_segments(values: Floats, penalty: float, min_length: int) -> list[Segment]:
    """Split finite `values` so as to minimise squared error plus `penalty` for each changepoint.

    A series too short to split is one segment.
    """
    if len(values) == 0:
        return []
    stops = [len(values)]
    if len(values) >= 2 * min_length:
        # With a linear kernel this is ruptures' `Pelt(model="l2", jump=1)`, but compiled.
        stops = KernelCPD(kernel="linear", min_size=min_length).fit_predict(values - values.mean(), pen=penalty)
    return [Segment(int(start), int(stop), float(values[start:stop].mean())) for start, stop in pairwise([0, *stops])]
