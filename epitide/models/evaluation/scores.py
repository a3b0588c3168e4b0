"""The one scoring path: a score for each forecast, and summaries of those scores, whole or phase by phase."""

from typing import Final

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide import tables
from epitide.panel import Floats
from epitide.vocabulary import BASELINE, MEDIAN, QUANTILE_COLUMNS, QUANTILE_LEVELS

_TOTALLED = [*tables.METRICS, "baseline_wis", "baseline_wis_log", "shared_wis", "shared_wis_log"]

_CLEAR_CHANGE: Final = 1.15


def weighted_interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Twice the mean pinball loss of [forecast, level] quantiles. For a point forecast it is the absolute error."""
    levels = np.array(QUANTILE_LEVELS)
    shortfall = observed[:, None] - quantiles
    return np.asarray(2 * np.maximum(levels * shortfall, (levels - 1) * shortfall).mean(axis=1))


def relative_wis(total: npt.ArrayLike, reference_total: npt.ArrayLike) -> Floats:
    """A model's total WIS over a reference's, on the targets that both forecast. Below 1 is better.

    It is a ratio of totals, not a mean of ratios, and is NaN where the reference made no error.
    """
    reference = np.asarray(reference_total, dtype=float)
    return np.asarray(np.asarray(total, dtype=float) / np.where(reference > 0, reference, np.nan))


def score_forecasts(rows: pd.DataFrame) -> pd.DataFrame:
    """Add `tables.METRICS` to rows that have the columns of `tables.FORECASTS` and `observed`.

    A metric is NaN where it is undefined: the percentage error of a zero, the scaled error after a flat history, the
    log score of a negative observation, and everything when nothing was observed.
    """
    quantiles = rows[QUANTILE_COLUMNS].to_numpy(float)
    observed = rows["observed"].to_numpy(float, na_value=np.nan)
    naive_mse = rows["naive_mse"].to_numpy(float, na_value=np.nan)
    error = quantiles[:, MEDIAN] - observed
    return rows.assign(
        wis=weighted_interval_score(quantiles, observed),
        wis_log=weighted_interval_score(np.log1p(quantiles), np.log1p(np.where(observed >= 0, observed, np.nan))),
        error=error,
        absolute_error=np.abs(error),
        squared_error=error**2,
        absolute_error_pct=100 * np.abs(error / np.where(observed != 0, observed, np.nan)),
        scaled_squared_error=error**2 / np.where(naive_mse > 0, naive_mse, np.nan),
        covered_50=_covered(quantiles, observed, 0.25, 0.75),
        covered_95=_covered(quantiles, observed, 0.025, 0.975),
    )


def summarise_scores(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """One row for each `by` group and model.

    Relative WIS is against the baseline's forecasts in the same mode. `bias` is positive for forecasts that were too
    high. MAPE and RMSSE leave out the forecasts for which they are undefined, and those are counted.
    """
    scored = _beside_baseline(scores[scores["wis"].notna()].astype(dict.fromkeys(tables.METRICS, float)))
    groups = scored.groupby(list(dict.fromkeys([*by, "model"])), dropna=False, observed=True)[_TOTALLED]
    return summarise_totals(groups.sum().add_suffix("_sum").join(groups.count().add_suffix("_count")).reset_index())


def summarise_totals(totals: pd.DataFrame) -> pd.DataFrame:
    """`summarise_scores` from each group's sums and counts, which the store can give without loading the scores."""

    def mean(metric: str) -> "pd.Series[float]":
        return totals[f"{metric}_sum"] / totals[f"{metric}_count"]

    forecasts = totals["wis_count"]
    return totals.drop(columns=[f"{metric}_{total}" for metric in _TOTALLED for total in ("sum", "count")]).assign(
        forecasts=forecasts,
        wis=mean("wis"),
        wis_log=mean("wis_log"),
        relative_wis=relative_wis(totals["shared_wis_sum"], totals["baseline_wis_sum"]),
        relative_wis_log=relative_wis(totals["shared_wis_log_sum"], totals["baseline_wis_log_sum"]),
        coverage_50=mean("covered_50"),
        coverage_95=mean("covered_95"),
        mae=mean("absolute_error"),
        rmse=mean("squared_error") ** 0.5,
        mape_pct=mean("absolute_error_pct"),
        bias=mean("error"),
        rmsse=mean("scaled_squared_error") ** 0.5,
        mape_undefined=forecasts - totals["absolute_error_pct_count"],
        rmsse_undefined=forecasts - totals["scaled_squared_error_count"],
    )


def _covered(quantiles: Floats, observed: Floats, lowest: float, highest: float) -> Floats:
    lower, upper = (quantiles[:, QUANTILE_LEVELS.index(level)].astype(np.float32) for level in (lowest, highest))
    # Compared at the precision that quantiles are stored in, so that a value on the interval's edge is inside it.
    value = observed.astype(np.float32)
    return np.where(np.isnan(observed), np.nan, (lower <= value) & (value <= upper))


def _beside_baseline(scores: pd.DataFrame) -> pd.DataFrame:
    """Add the baseline's scores for the same target, and the model's own where the baseline has one."""
    key = [*tables.TARGET_KEY, "mode"]
    baseline = scores.loc[scores["model"] == BASELINE, [*key, "wis", "wis_log"]].drop_duplicates(key)
    paired = scores.merge(
        baseline.rename(columns={"wis": "baseline_wis", "wis_log": "baseline_wis_log"}), on=key, how="left"
    )
    return paired.assign(
        shared_wis=paired["wis"].where(paired["baseline_wis"].notna()),
        shared_wis_log=paired["wis_log"].where(paired["baseline_wis_log"].notna()),
    )


def phases(last_week: Floats, week_before: Floats) -> npt.NDArray[np.object_]:
    """`Rising`, `Falling` or `Steady` from the two weeks before each origin, or None if either is unknown.

    The outcome plays no part: choosing tasks by it would reward a forecaster that always expects a rise.
    """
    found = np.where(np.isnan(last_week + week_before), np.array(None), "Steady")
    found[last_week > _CLEAR_CHANGE * week_before] = "Rising"
    found[_CLEAR_CHANGE * last_week < week_before] = "Falling"
    return found
