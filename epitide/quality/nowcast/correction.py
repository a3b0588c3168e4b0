"""Correcting the newest periods for reports that are still to come, so that they are not read as a decline."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.quality import QualitySettings
from epitide.panel import Flags, Floats, last_observed
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.nowcast.estimate import estimate_growth, has_enough_revisions
from epitide.quality.nowcast.revisions import RevisionHistory, revision_history
from epitide.vocabulary import PERIOD_DAYS

# A period whose expected change and uncertainty are both below this, on the log scale, counts as complete.
NEGLIGIBLE: Final = 0.005


def nowcast(block: Cleaned, versions: pd.DataFrame, cumulative: Collection[str], settings: QualitySettings) -> Cleaned:
    """A copy of `block` with its newest counts corrected, or hidden where there are too few revisions to learn from.

    `versions` holds this signal's `source, region, date, value, as_of`, oldest first, and nothing that became known
    after the origin. `cumulative` names the sources that give running totals. Levels and rates are never corrected.
    """
    reported = block.reported
    sd = np.zeros(block.values.shape)
    result = replace(block, values=block.values.copy(), problems=list(block.problems))
    for source in sorted(set(reported.sources)):
        own = np.array(reported.sources) == source
        history = None
        if settings.nowcast and reported.kind == "count":
            history = revision_history(reported, versions[versions["source"] == source], source in cumulative)
        if history is not None and has_enough_revisions(history):
            _correct(result, sd, own, history)
        else:
            _distrust(result, own, settings.distrusted_days(reported.signal))
    return replace(result, nowcast_sd=sd if sd.any() else None)


def _correct(block: Cleaned, sd: Floats, own: Flags, history: RevisionHistory) -> None:
    reported = block.reported
    lags = min(history.seen.shape[2], history.newest + 1)
    growth, spread = (estimate[:, :lags] for estimate in estimate_growth(history, reported.period))
    positions = history.newest - np.arange(lags)
    cleaned = block.values[:, positions]
    # A value that differs from the stored one was set by an override, and stands.
    as_stored = np.isclose(reported.values[:, positions], history.latest[:, :lags])
    incomplete = own[:, None] & as_stored & ~np.isnan(cleaned) & (np.maximum(np.abs(growth), spread) >= NEGLIGIBLE)
    corrected = np.where(incomplete, np.maximum((cleaned + 1) * np.exp(growth) - 1, 0), cleaned)
    block.values[:, positions] = corrected
    sd[:, positions] += np.where(incomplete, np.maximum(spread, NEGLIGIBLE), 0)
    for row in np.flatnonzero((incomplete & (growth != 0)).any(axis=1)):
        which = np.flatnonzero(incomplete[row])
        first, last = reported.date_at(positions[which[-1]]), reported.date_at(positions[which[0]])
        when = f"{first} to {last}" if first < last else last
        detail = (
            f"Going by past revisions, the count for {when} will go from {cleaned[row, which].sum():,.0f} to about "
            f"{corrected[row, which].sum():,.0f}, which models use. "
            f"The newest figure is uncertain by about {spread[row, which[0]]:.0%}."
        )
        block.problems.append(Problem(ProblemKind.NOWCAST, detail, reported.regions[row], reported.signal, last))


def _distrust(block: Cleaned, own: Flags, days: int) -> None:
    reported = block.reported
    end = int(last_observed(reported.values[own]).max()) + 1
    start = max(end - math.ceil(days / PERIOD_DAYS[reported.period]), 0)
    for row in np.flatnonzero(own & ~np.isnan(block.values[:, start:end]).all(axis=1)):
        block.values[row, start:end] = np.nan
        detail = f"The config distrusts the newest {days}-day stretch, so models see nothing from this date on."
        block.problems.append(
            Problem(ProblemKind.DISTRUSTED, detail, reported.regions[row], reported.signal, reported.date_at(start))
        )
