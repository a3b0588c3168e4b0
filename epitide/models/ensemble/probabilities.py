"""Probabilities read from quantile forecasts."""

from collections.abc import Sequence
from typing import Final

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide import tables
from epitide.config.operating import Threshold
from epitide.panel import Floats
from epitide.strata import ALL, stratum_of
from epitide.vocabulary import ENSEMBLE, QUANTILE_COLUMNS, QUANTILE_LEVELS

_TARGET: Final[tables.Schema] = {key: tables.FORECASTS[key] for key in (*tables.TARGET_KEY, "horizon")}

# `threshold` is its label, and `above` its value for that region in the signal's own units.
CROSSINGS: Final[tables.Schema] = {
    "threshold": "str",
    **_TARGET,
    "above": "float64",
    "probability": "float64",
    "likely": "bool",
}

# `reference` is the value of the week that ends on `reference_date`.
RISES: Final[tables.Schema] = {
    **_TARGET,
    "reference_date": tables.DATE,
    "reference": "float64",
    "probability": "float64",
}


def probability_above(quantiles: npt.ArrayLike, value: npt.ArrayLike) -> Floats:
    """P(outcome > value), from the 23 quantiles on the last axis, with the distribution linear between them.

    Equal quantiles are a mass at that value, which does not exceed it. Nothing is known beyond the outermost
    quantiles, so the result lies from 0.01 to 0.99. It is NaN where an input is.
    """
    # Compared at the precision that quantiles are stored in, so that equal values stay equal.
    points, limit = np.broadcast_arrays(np.asarray(quantiles, np.float32), np.asarray(value, np.float32)[..., None])
    limit, levels = limit[..., :1], np.array(QUANTILE_LEVELS)
    reached = (points <= limit).sum(axis=-1, keepdims=True)
    before, after = np.maximum(reached - 1, 0), np.minimum(reached, len(levels) - 1)
    low, high = np.take_along_axis(points, before, -1), np.take_along_axis(points, after, -1)
    share = np.divide(limit - low, high - low, out=np.zeros(low.shape), where=high > low)
    above = (1 - levels[before] - share * (levels[after] - levels[before])).round(6)[..., 0]
    return np.where(np.isnan(points + limit).any(axis=-1), np.nan, above)


def threshold_crossings(
    forecasts: pd.DataFrame, thresholds: Sequence[Threshold], regions: pd.DataFrame
) -> pd.DataFrame:
    """The ensemble's probability of exceeding each threshold, for each region's total and target that it covers."""
    ensemble, populations = forecasts[forecasts["model"] == ENSEMBLE], regions.set_index("region")["population"]
    parts = [tables.empty(CROSSINGS)]
    for threshold in (_with_period(one, ensemble) for one in thresholds):
        is_covered = (ensemble["signal"] == threshold.signal) & (ensemble["period"] == threshold.period)
        rows = tables.decoded(ensemble[is_covered])
        rows = rows[rows["region"].map(stratum_of) == ALL]
        if threshold.regions:
            rows = rows[rows["region"].isin(threshold.regions)]
        scale = rows["region"].map(populations).astype(float) / 100_000 if threshold.per_100k else 1.0
        rows = rows.assign(threshold=threshold.label, above=threshold.above * scale).dropna(subset="above")
        probability = probability_above(rows[QUANTILE_COLUMNS], rows["above"])
        rows = rows.assign(probability=probability, likely=probability >= threshold.likely)
        parts.append(tables.conform(rows, CROSSINGS))
    return pd.concat(parts, ignore_index=True)


def _with_period(threshold: Threshold, forecasts: pd.DataFrame) -> Threshold:
    """One that states no period is of months, if that is all its signal has."""
    periods = set(forecasts["period"][forecasts["signal"] == threshold.signal].unique())
    is_of_months = "period" not in threshold.model_fields_set and periods == {"month"}
    return threshold.model_copy(update={"period": "month"}) if is_of_months else threshold


def rise_probabilities(forecasts: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """The ensemble's probability that each forecast week or month exceeds its series' reference.

    `references` has one row a series: `region`, `signal`, `reference_date` and `reference`. A week is left out
    if its reference or any of its quantiles is unknown.
    """
    weeks = forecasts[(forecasts["model"] == ENSEMBLE) & (forecasts["period"] != "day")]
    rows = weeks.merge(references, on=["region", "signal"], validate="many_to_one")
    rows = rows[rows["target_date"] > rows["reference_date"]]
    rows = rows.assign(probability=probability_above(rows[QUANTILE_COLUMNS], rows["reference"]))
    return tables.conform(rows.dropna(subset="probability").reset_index(drop=True), RISES)
