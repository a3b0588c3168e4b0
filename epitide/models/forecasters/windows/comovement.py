"""How regions move together: all of them, and each with the few that have most resembled it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.panel import Flags, Floats, known_median

# A weekly count of this size says half as much about the shared growth as a very large one.
HALF_SAY_COUNT = 40
LARGEST_DEPARTURE = 0.5
PEERS = 6
PEER_CANDIDATES = 200
WEEKS_COMPARED = 156


@dataclass(frozen=True)
class Together:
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
        say = np.nan_to_num((size + 0.3) / (size + HALF_SAY_COUNT))
        if say[~aggregate].any():
            say[aggregate] = 0
        total = np.where(say.any(axis=0), say.sum(axis=0), np.nan)
        median = known_median(np.where(say > 0, growth, np.nan).T)
        shared = median + (say * _departures(growth, median)).sum(axis=0) / total
        departures = _departures(growth, shared)
        return cls(shared, (say * np.abs(departures)).sum(axis=0) / total, _of_peers(departures, say, week))


def _departures(growth: Floats, centre: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.clip(growth - centre, -LARGEST_DEPARTURE, LARGEST_DEPARTURE)))


def _of_peers(departures: Floats, say: Floats, week: int) -> Floats:
    """Peers are the larger regions whose fortnightly departures have correlated best with a region's own."""
    weekly = (departures * np.sqrt(say))[:, ::-week][:, :WEEKS_COMPARED]
    course = weekly[:, 1:] + weekly[:, :-1]
    course /= np.linalg.norm(course, axis=1, keepdims=True).clip(min=1e-9)
    candidates = np.argsort(-say.sum(axis=1), kind="stable")[:PEER_CANDIDATES]
    likeness = np.maximum(course @ course[candidates].T, 0)
    likeness[candidates, np.arange(len(candidates))] = 0
    least = np.sort(likeness, axis=1)[:, [-min(PEERS, len(candidates))]]
    weights = np.where(likeness >= least, likeness**2, 0)
    return np.asarray(weights @ (say * departures)[candidates] / (weights @ say[candidates] + 0.05))
