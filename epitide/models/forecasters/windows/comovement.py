"""How regions move together: all of them, and each with the few that have most resembled it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.panel import Flags, Floats, known_median

# A weekly count of this size weighs half as much in the shared growth as a very large one.
HALF_WEIGHT_COUNT = 40
LARGEST_DEPARTURE = 0.5
PEERS = 6
PEER_CANDIDATES = 200
WEEKS_COMPARED = 156


@dataclass(frozen=True)
class Comovement:
    """`growth` is the shared weekly growth and `scatter` the usual departure from it, both [date].

    `peers` is [region, date]: how much faster than that a region's peers grew.
    """

    growth: Floats
    scatter: Floats
    peers: Floats

    @classmethod
    def of(cls, logs: Floats, growth: Floats, aggregate: Flags, week: int) -> Self:
        """Aggregates count only when there is nothing else."""
        size = np.expm1(np.minimum(logs, logs - growth))
        weight = np.nan_to_num((size + 0.3) / (size + HALF_WEIGHT_COUNT))
        if weight[~aggregate].any():
            weight[aggregate] = 0
        total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
        median = known_median(np.where(weight > 0, growth, np.nan).T)
        shared = median + (weight * _departures(growth, median)).sum(axis=0) / total
        departures = _departures(growth, shared)
        return cls(shared, (weight * np.abs(departures)).sum(axis=0) / total, _of_peers(departures, weight, week))


def _departures(growth: Floats, centre: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.clip(growth - centre, -LARGEST_DEPARTURE, LARGEST_DEPARTURE)))


def _of_peers(departures: Floats, weight: Floats, week: int) -> Floats:
    """Peers are the larger regions whose fortnightly departures have correlated best with a region's own."""
    weekly = (departures * np.sqrt(weight))[:, ::-week][:, :WEEKS_COMPARED]
    course = weekly[:, 1:] + weekly[:, :-1]
    course /= np.linalg.norm(course, axis=1, keepdims=True).clip(min=1e-9)
    candidates = np.argsort(-weight.sum(axis=1), kind="stable")[:PEER_CANDIDATES]
    likeness = np.maximum(course @ course[candidates].T, 0)
    likeness[candidates, np.arange(len(candidates))] = 0
    least = np.sort(likeness, axis=1)[:, [-min(PEERS, len(candidates))]]
    closeness = np.where(likeness >= least, likeness**2, 0)
    return np.asarray(closeness @ (weight * departures)[candidates] / (closeness @ weight[candidates] + 0.05))
