"""How the ensemble's errors go together, over time and between series: four numbers a signal, from the track record."""

from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd

from epitide.models.ensemble.families import families_of
from epitide.models.ensemble.probabilities import probability_above
from epitide.models.history import LEVELS, NORMAL_QUANTILES
from epitide.panel import Floats, Ints, Panel
from epitide.strata import ALL, region_of, stratum_of
from epitide.vocabulary import ENSEMBLE, QUANTILE_COLUMNS

# An assumed correlation counts as this many origins of the track record.
ASSUMED_ORIGINS: Final = 4
HIGHEST: Final = 0.98
_TASK: Final = ["origin_date", "target_date"]


@dataclass(frozen=True)
class Correlations:
    """Between one signal's errors, as normal scores. The defaults are what is assumed without a track record."""

    periods: float = 0.75
    """Of a series' first and second unreported week or month. `over_time` gives any other two."""
    regions: float = 0.5
    strata: float = 0.6
    """Of one region's strata. It is never below `regions`."""
    signals: float = 0.3
    """With another signal of the same region."""


def over_time(first_two: float, earlier: Floats | Ints, later: Floats | Ints) -> Floats:
    """The correlation of two periods, counted from the last report. It is `first_two` whenever the count doubles.

    Errors accumulate, so neighbours far ahead share more of theirs. In a random walk, `first_two` is 0.71.
    """
    return np.asarray(first_two ** np.log2(later / earlier))


def learn_correlations(track_record: pd.DataFrame, panel: Panel) -> dict[str, Correlations]:
    """By forecast signal."""
    assumed, errors = Correlations(), _errors(track_record, panel)
    related = errors[~errors["signal"].isin(panel.unrelated)]
    signals = _within(related.assign(size=1.0), ["region", *_TASK], assumed.signals)
    rows_of, learned = errors.groupby("signal").indices, {}
    for name in panel.forecast_signals:
        signal, own = panel.signals[name], errors.iloc[rows_of.get(name, [])]
        # A sum errs with each of its parts, which says nothing of how the parts go together.
        parents = [family.parent for family in families_of(panel, signal)] if len(own) else []
        parts = own[~np.isin(panel.rows_of(own["region"].tolist()), parents)]
        parts = parts if signal.kind == "count" else parts.assign(size=1.0)
        regions = _within(parts, ["stratum", *_TASK], assumed.regions)
        strata = _within(parts[parts["stratum"] != ALL], ["place", *_TASK], assumed.strata)
        learned[name] = Correlations(
            periods=_between_periods(own, assumed.periods),
            regions=regions,
            strata=max(strata, regions),
            signals=0.0 if name in panel.unrelated else signals,
        )
    return learned


def _errors(record: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """`error` is the normal score of the outcome's level in its forecast, and `size` that forecast's width."""
    rows = record[(record["model"] == ENSEMBLE) & (record["period"] == panel.main_period)]
    # Where quantiles tie, as at zero, an outcome has no one level.
    rows = rows[
        (rows["q100"] < rows["q250"]) & rows["observed"].notna() & (panel.rows_of(rows["region"].tolist()) >= 0)
    ]
    levels = 1 - probability_above(rows[QUANTILE_COLUMNS].to_numpy(float), rows["observed"].to_numpy(float))
    return rows[["signal", "region", *_TASK, "horizon"]].assign(
        place=rows["region"].map(region_of),
        stratum=rows["region"].map(stratum_of),
        error=np.interp(levels, LEVELS, NORMAL_QUANTILES),
        size=(rows["q900"] - rows["q100"]).astype(float),
    )


def _within(errors: pd.DataFrame, by: list[str], assumed: float) -> float:
    """The correlation of two errors of one group. Wider forecasts count for more, as they do in a sum."""
    if errors.empty:
        return assumed
    groups, size, error = errors.groupby(by).ngroup().to_numpy(), errors["size"].to_numpy(), errors["error"].to_numpy()
    sizes, sizes2, sums, sums2, squares = (
        np.bincount(groups, term) for term in (size, size**2, size * error, (size * error) ** 2, size * error**2)
    )
    paired = np.bincount(groups) > 1
    if not (variance := (squares / sizes)[paired].sum()):
        return assumed
    covariance = ((sums**2 - sums2)[paired] / (sizes**2 - sizes2)[paired]).sum()
    return _shrunk(covariance / variance, errors["origin_date"][paired[groups]].nunique(), assumed)


def _between_periods(errors: pd.DataFrame, assumed: float) -> float:
    """The one that gives all pairs of periods the mean correlation that they had, and so a total its variance."""
    if errors.empty:
        return assumed
    forecasts = errors.groupby(["region", "origin_date"])
    rows, steps = forecasts.ngroup().to_numpy(), (errors["horizon"] - forecasts["horizon"].transform("min")).to_numpy()
    scores, known = np.zeros((2, rows.max() + 1, steps.max() + 1))
    scores[rows, steps], known[rows, steps] = errors["error"], 1
    squares = (scores**2).T @ known
    earlier, later = np.nonzero(np.triu(squares * squares.T, 1))
    if not len(earlier):
        return assumed
    pairs = (known.T @ known)[earlier, later]
    found = (scores.T @ scores)[earlier, later] / np.sqrt(squares * squares.T)[earlier, later]
    candidates = np.linspace(0, 1, 101)
    implied = [pairs @ over_time(candidate, earlier + 1, later + 1) for candidate in candidates]
    origins = errors["origin_date"][steps > 0].nunique()
    return _shrunk(float(np.interp(pairs @ found, implied, candidates)), origins, assumed)


def _shrunk(found: float, origins: int, assumed: float) -> float:
    weighed = (origins * found + ASSUMED_ORIGINS * assumed) / (origins + ASSUMED_ORIGINS)
    return round(float(np.clip(weighed, 0, HIGHEST)), 3)
