"""How the newest periods looked on earlier days: the reporting triangle, from the stored versions."""

from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Floats, Ints
from epitide.quality.reported import Reported
from epitide.vocabulary import PERIOD_DAYS

# By period: how many of the newest can be incomplete, and how many earlier ones to learn from.
LAGS: Final = {"day": 21, "week": 5, "month": 3}
LOOKBACK: Final = {"day": 56, "week": 30, "month": 18}


@dataclass(frozen=True)
class RevisionHistory:
    """Lag 0 is the newest period, which is at position `newest` in the block.

    `latest` is [region, lag], as known now, and reaches back past every snapshot. `seen` is [snapshot, region, lag]:
    the newest periods of `periods_ago[snapshot]`, as known then. So a lag means the same age in every snapshot.
    """

    newest: int
    latest: Floats
    seen: Floats
    periods_ago: Ints


def days_needed(period: str) -> int:
    """How far back from the origin the versions should reach, with room for a source that is a month behind."""
    return (LAGS[period] + LOOKBACK[period] + 1) * PERIOD_DAYS[period] + 31


def revision_history(reported: Reported, versions: pd.DataFrame, cumulative: bool) -> RevisionHistory | None:
    """`versions` holds one source's `region, date, value, as_of`, oldest first. None if none fits the block."""
    step, lags, lookback = PERIOD_DAYS[reported.period], LAGS[reported.period], LOOKBACK[reported.period]
    rows = pd.Index(reported.regions).get_indexer(pd.Index(versions["region"]))
    dates, as_of = (versions[column].to_numpy().astype("datetime64[D]") for column in ("date", "as_of"))
    positions, misfit = np.divmod((dates - reported.dates[0]).astype(int), step)
    fits = (rows >= 0) & (misfit == 0) & (positions >= 0) & (positions < len(reported.dates))
    if not fits.any():
        return None
    newest, width = int(positions[fits].max()), lookback + lags + 1
    fits &= newest - positions < width
    cells, values = (rows * width + newest - positions)[fits], versions["value"].to_numpy(dtype=float)[fits]
    # A version is first visible in the snapshot of this many periods ago.
    arrival = (as_of[fits].max() - as_of[fits]).astype(int) // step

    state = np.full((len(reported.regions), width), np.nan)
    snapshots: dict[int, Floats] = {}
    for ago in np.unique(arrival)[::-1].tolist():
        newest_first = np.flatnonzero(arrival == ago)[::-1]
        changed, last = np.unique(cells[newest_first], return_index=True)
        state.flat[changed] = values[newest_first[last]]
        if 0 < ago <= lookback:
            snapshots[ago] = _per_period(state[:, ago : ago + lags + 1], cumulative)
    seen = np.array(list(snapshots.values())).reshape(len(snapshots), len(state), lags)
    return RevisionHistory(newest, _per_period(state, cumulative), seen, np.array(list(snapshots), dtype=int))


def _per_period(newest_first: Floats, cumulative: bool) -> Floats:
    return newest_first[:, :-1] - newest_first[:, 1:] if cumulative else newest_first[:, :-1].copy()
