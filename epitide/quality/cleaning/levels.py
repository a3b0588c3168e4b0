"""Cleaning levels and rates. They have no total to conserve, so a faulty value becomes unknown."""

from typing import Final

import numpy as np

from epitide.panel import Flags
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft

# A level of this size does not come or go between one period and the next.
LARGE_LEVEL: Final = 50
GLITCH_RATIO: Final = 5


def clean_levels(draft: Draft) -> None:
    _drop(draft, draft.values < 0, ProblemKind.NEGATIVE_VALUE, f"A {draft.reported.kind} below zero is impossible")
    if draft.reported.kind == "level":
        _drop(draft, _spikes(draft), ProblemKind.GLITCH, "The level leaps and returns at once")
        _drop(draft, _sudden_zeros(draft), ProblemKind.MISSING_REPORTS, "The level drops to zero from a height")


def _spikes(draft: Draft) -> Flags:
    before, value, after = draft.values[:, :-2], draft.values[:, 1:-1], draft.values[:, 2:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    up = (value >= LARGE_LEVEL) & (value > GLITCH_RATIO * high)
    down = (low >= LARGE_LEVEL) & (value < low / GLITCH_RATIO)
    spikes = np.zeros(draft.values.shape, dtype=bool)
    spikes[:, 1:-1] = (up | down) & (high <= 2 * low + np.sqrt(LARGE_LEVEL))
    return spikes


def _sudden_zeros(draft: Draft) -> Flags:
    values = draft.values
    last_positive = np.maximum.accumulate(np.where(values > 0, np.arange(values.shape[1]), 0), axis=1)
    return np.asarray((values == 0) & (np.take_along_axis(values, last_positive, axis=1) >= LARGE_LEVEL))


def _drop(draft: Draft, faulty: Flags, kind: ProblemKind, reason: str) -> None:
    """One row for each unbroken run."""
    edges = np.argwhere(np.diff(faulty, axis=1, prepend=False, append=False))
    for (row, start), (_, stop) in zip(edges[::2], edges[1::2], strict=True):
        value, length = draft.values[row, start], draft.periods(stop - start)
        detail = f"{reason} ({value:,.10g}), so it counts as unknown for {length}."
        draft.record(kind, detail, row, start)
    draft.values[faulty] = np.nan
