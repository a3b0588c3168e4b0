"""Weekly totals: the one scale on which daily and weekly series are searched for waves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epitide.panel import Floats

_SPIKE_FACTOR = 3


def weekly_totals(counts: Floats, period_days: int) -> Floats:
    """The total of the week centred on each position, without lone spikes.

    A week with most of its days is scaled up to seven. It is NaN with fewer, or if it overhangs either end.
    """
    periods = 7 // period_days
    totals = np.full(len(counts), np.nan)
    if len(counts) < periods:
        return totals
    weeks = sliding_window_view(_without_spikes(counts, reach=periods), periods)
    known = np.isfinite(weeks).sum(axis=1)
    centres = totals[periods // 2 :][: len(weeks)]
    np.divide(periods * np.nansum(weeks, axis=1), known, out=centres, where=2 * known > periods)
    return totals


def _without_spikes(counts: Floats, reach: int) -> Floats:
    """Lower a count that dwarfs all others within a week of it: it is a backlog, whose cases belong elsewhere.

    The reach is a full week so that a source which reports everything on one weekday is left alone.
    """
    around = sliding_window_view(np.pad(counts, reach, constant_values=np.nan), 2 * reach + 1)
    highest = np.fmax.reduce(np.delete(around, reach, axis=1), axis=1)
    return np.where(counts > _SPIKE_FACTOR * (highest + 1), highest, counts)
