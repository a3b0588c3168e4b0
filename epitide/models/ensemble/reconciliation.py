"""Making the ensemble's forecast of a parent region agree with its children's."""

from dataclasses import replace
from typing import Final

import numpy as np
import pandas as pd

from epitide.models.contract import Context, Quantiles, Targets
from epitide.models.ensemble.families import families_of
from epitide.models.execution.checks import check
from epitide.panel import Floats, Panel
from epitide.vocabulary import ENSEMBLE, MEDIAN

# The median of a small count lies below its mean, so many small medians add up to far too little.
SMALLEST_MEAN_CHILD: Final = 5.0
ASSUMED_CORRELATION: Final = 0.5
# The assumed correlation counts as this many origins of the track record.
ASSUMED_ORIGINS: Final = 4
LARGEST_ERROR_SDS: Final = 3.0
_SDS_BETWEEN_QUARTILES: Final = 1.349


def reconcile(quantiles: Quantiles, name: str, panel: Panel, context: Context) -> Quantiles:
    """Give each covered parent the sum of its children's medians. No other region's forecast changes."""
    signal, targets = panel.signals[name], context.targets
    if not (families := families_of(panel, signal)):
        return quantiles
    record = context.track_record
    record = record[(record["model"] == ENSEMBLE) & (record["signal"] == name)]
    own = np.concatenate([quantiles.days, quantiles.weeks], axis=1)
    values = own.copy()
    for family in families:
        past = record[record["region"].isin([panel.regions[row] for row in family.children])]
        values[family.parent] = _agreeing(values[family.parent], values[family.children], correlations(past, targets))

    days, weeks = np.split(values, [len(targets.days)], axis=1)
    checked = check(Quantiles(days, weeks), panel, signal, targets).quantiles
    sound = np.concatenate([checked.days, checked.weeks], axis=1)
    changed = (values != own).any(axis=-1, keepdims=True) & np.isfinite(sound)
    days, weeks = np.split(np.where(changed, sound, own), [len(targets.days)], axis=1)
    return replace(quantiles, days=days, weeks=weeks)


def summed_offsets(offsets: Floats, correlation: Floats) -> Floats:
    """How far a sum's quantiles lie from its median, given the same of its parts, [part, target, level].

    Offsets add as standard deviations do, with one correlation between all pairs for each target.
    """
    together, apart, share = offsets.sum(axis=0), (offsets**2).sum(axis=0), correlation[:, None]
    return np.asarray(np.sign(together) * np.sqrt(share * together**2 + (1 - share) * apart))


def correlations(past: pd.DataFrame, targets: Targets) -> Floats:
    """[target], days then weeks: the correlation between the errors of different regions in a track record."""
    sd = ((past["q750"] - past["q250"]).astype(float) / _SDS_BETWEEN_QUARTILES).clip(lower=1)
    error = (past["observed"] - past["q500"]).clip(-LARGEST_ERROR_SDS * sd, LARGEST_ERROR_SDS * sd)
    terms = pd.DataFrame({"error": error, "error2": error**2, "sd": sd, "sd2": sd**2, "scaled2": error**2 / sd})
    sums = terms.dropna().groupby([past["period"], past["horizon"], past["origin_date"]]).sum()
    # Both are in units of the forecasts' own variance, and give wider forecasts more weight, as a sum does.
    pairs = sums["sd"] ** 2 - sums["sd2"]
    moments = pd.DataFrame(
        {"covariance": (sums["error"] ** 2 - sums["error2"]) / pairs, "variance": sums["scaled2"] / sums["sd"]}
    )
    totals = moments[pairs > 0].groupby(level=["period", "horizon"]).sum()
    found = (totals["covariance"] + ASSUMED_ORIGINS * ASSUMED_CORRELATION) / (totals["variance"] + ASSUMED_ORIGINS)
    by_period = []
    for period, dates in (("day", targets.days), ("week", targets.weeks)):
        known = found[found.index.get_level_values("period") == period]
        horizons, wanted = known.index.get_level_values("horizon"), np.arange(1, len(dates) + 1)
        by_period.append(np.interp(wanted, horizons, known) if len(known) else np.full(len(dates), ASSUMED_CORRELATION))
    return np.asarray(np.concatenate(by_period).clip(0, 1))


def _agreeing(parent: Floats, children: Floats, correlation: Floats) -> Floats:
    """[target, level]. The spread is the mean of two estimates: the children's, and the parent's own, rescaled."""
    medians = children[..., [MEDIAN]]
    median, own_median = medians.sum(axis=0), parent[:, [MEDIAN]]
    own_offsets = (parent - own_median) * (median + 1) / (own_median + 1)
    agreeing = median + (summed_offsets(children - medians, correlation) + own_offsets) / 2
    return np.where(np.isfinite(agreeing) & (median >= SMALLEST_MEAN_CHILD * len(children)), agreeing, parent)
