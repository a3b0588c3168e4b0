"""How a signal's regions move together. None of it grows with their number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from epitide.panel import Floats, Ints, Panel, known_median, row_products

# A weekly count of this size weighs half as much in the shared growth as a very large one.
HALF_WEIGHT_COUNT = 40
LARGEST_DEPARTURE = 0.5
PEERS = 6
PEER_CANDIDATES = 200
WEEKS_COMPARED = 156


@dataclass(frozen=True)
class Candidates:
    """The larger regions, among which any region has its peers. `courses` is [week, candidate].

    `weights` and the weighted `departures` from the shared growth are [date, candidate].
    """

    regions: Sequence[str]
    courses: Floats
    weights: Floats
    departures: Floats


@dataclass(frozen=True)
class Comovement:
    """`growth` is the shared weekly growth and `scatter` the usual departure from it. All arrays are [date].

    `reporting` counts the regions whose growth is known, and `falling` those where it is negative.
    """

    growth: Floats
    scatter: Floats
    reporting: Ints
    falling: Ints
    candidates: Candidates

    @classmethod
    def of(cls, logs: Floats, growth: Floats, panel: Panel) -> Self:
        """Aggregates count only when there is nothing else."""
        weight = _weights(logs, growth)
        if (weight.any(axis=1) & ~panel.aggregate).any():
            weight[panel.aggregate] = 0
        total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
        median = known_median(np.ascontiguousarray(np.where(weight > 0, growth, np.nan).T))
        shared = median + (weight * _departures(growth, median)).sum(axis=0) / total
        departures = _departures(growth, shared)
        rows = np.argsort(-weight.sum(axis=1), kind="stable")[:PEER_CANDIDATES]
        candidates = Candidates(
            regions=[panel.regions[row] for row in rows],
            courses=_courses(departures[rows], weight[rows], panel).T.copy(),
            weights=weight[rows].T.copy(),
            departures=(weight[rows] * departures[rows]).T.copy(),
        )
        scatter = (weight * np.abs(departures)).sum(axis=0) / total
        return cls(shared, scatter, np.isfinite(growth).sum(axis=0), (growth < 0).sum(axis=0), candidates)

    def of_peers(self, logs: Floats, growth: Floats, panel: Panel, rows: Ints, dates: Ints) -> Floats:
        """How much faster than the shared growth each of `rows`' peers grew, at its `dates`, which are [row, date].

        Peers are the candidates whose fortnightly departures have correlated best with a region's own.
        """
        distinct, position = np.unique(rows, return_inverse=True)
        weight, others = _weights(logs[distinct], growth[distinct]), self.candidates
        column = {region: column for column, region in enumerate(others.regions)}
        own = np.array([column.get(panel.regions[row], -1) for row in distinct], dtype=int)
        weight[panel.aggregate[distinct]] = 0
        weight[own >= 0] = others.weights.T[own[own >= 0]]
        courses = _courses(_departures(growth[distinct], self.growth), weight, panel)
        likeness = np.maximum(row_products(courses, others.courses), 0)
        likeness[own >= 0, own[own >= 0]] = 0
        least = np.sort(likeness, axis=1)[:, [-min(PEERS, len(column))]]
        closeness = np.where(likeness >= least, likeness**2, 0)[position]
        found = [
            np.vecdot(closeness, others.departures[at]) / (np.vecdot(closeness, others.weights[at]) + 0.05)
            for at in dates.clip(min=0).T
        ]
        return np.where(dates >= 0, np.column_stack(found), np.nan)


def _weights(logs: Floats, growth: Floats) -> Floats:
    size = np.expm1(np.minimum(logs, logs - growth))
    return np.asarray(np.fmax((size + 0.3) / (size + HALF_WEIGHT_COUNT), 0))


def _departures(growth: Floats, centre: Floats) -> Floats:
    departures = np.clip(growth - centre, -LARGEST_DEPARTURE, LARGEST_DEPARTURE)
    departures[np.isnan(departures)] = 0
    return departures


def _courses(departures: Floats, weight: Floats, panel: Panel) -> Floats:
    weekly = np.s_[:, : -1 - WEEKS_COMPARED * panel.main_steps : -panel.main_steps]
    weighted = departures[weekly] * np.sqrt(weight[weekly])
    courses = weighted[:, 1:] + weighted[:, :-1]
    return np.asarray(courses / np.linalg.norm(courses, axis=1, keepdims=True).clip(min=1e-9))
