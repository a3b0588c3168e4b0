import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide import tables
from epitide.models.evaluation.scores import score_forecasts, summarise_scores, weighted_interval_score
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS

SCORABLE = {**tables.FORECASTS, "observed": "float64", "mode": "str", "revised": "bool"}


def row(quantiles, observed, model="mine", region="A", mode="live", naive_mse=4.0):
    return {
        **dict(zip(QUANTILE_COLUMNS, np.broadcast_to(quantiles, 23), strict=True)),
        "model": model,
        "region": region,
        "signal": "cases",
        "period": "week",
        "horizon": 1,
        "mode": mode,
        "origin_date": "2024-03-06",
        "target_date": "2024-03-09",
        "naive_mse": naive_mse,
        "observed": observed,
    }


def scored(*rows):
    return score_forecasts(tables.conform(pd.DataFrame(rows), SCORABLE))


def test_the_scores_of_a_point_forecast():
    scores = scored(row(14, 10)).iloc[0]
    assert list(scores[tables.METRICS]) == pytest.approx([4, np.log(15 / 11), 4, 4, 16, 40, 4, 0, 0])


@pytest.mark.parametrize(("observed", "covered"), [(0.6, [1, 1]), (1.6, [1, 1]), (1.7, [0, 1]), (2.2, [0, 0])])
def test_an_interval_includes_its_edges(observed, covered):
    assert list(scored(row(np.arange(23) / 10, observed)).iloc[0][["covered_50", "covered_95"]]) == covered


@pytest.mark.parametrize(
    ("forecast", "undefined"),
    [
        (row(5, 0), ["absolute_error_pct"]),
        (row(5, -0.5), ["wis_log"]),
        (row(5, 3, naive_mse=np.nan), ["scaled_squared_error"]),
        (row(5, np.nan), tables.METRICS),
    ],
)
def test_an_undefined_score_is_empty(forecast, undefined):
    scores = scored(forecast).iloc[0]
    assert [metric for metric in tables.METRICS if np.isnan(scores[metric])] == undefined


@given(st.lists(st.floats(0, 1e6), min_size=23, max_size=23).map(sorted), st.floats(0, 1e6))
def test_wis_equals_its_definition_by_intervals(quantiles, observed):
    total = abs(observed - quantiles[11]) / 2
    for level, lower, upper in zip(QUANTILE_LEVELS[:11], quantiles, quantiles[::-1], strict=False):
        total += level * (upper - lower) + max(lower - observed, 0) + max(observed - upper, 0)
    assert weighted_interval_score(np.array([quantiles]), np.array([observed]))[0] == pytest.approx(total / 11.5)


def test_a_summary_counts_what_is_undefined():
    scores = scored(row(3, 0), row(6, 10, region="B", naive_mse=np.nan), row(6, np.nan, region="C"))
    summary = summarise_scores(scores, []).iloc[0]
    expected = {"forecasts": 2, "wis": 3.5, "mae": 3.5, "rmse": 12.5**0.5, "mape_pct": 40, "bias": -0.5, "rmsse": 1.5}
    assert summary[list(expected)].to_dict() == pytest.approx(expected)
    assert (summary["mape_undefined"], summary["rmsse_undefined"]) == (1, 1)
    assert np.isnan(summary["relative_wis"])


def test_relative_wis_uses_the_targets_that_both_forecast_in_the_same_mode():
    scores = scored(
        row(12, 10),
        row(18, 10, model="baseline"),
        row(900, 10, region="only mine"),
        row(500, 10, model="baseline", region="only the baseline's"),
        row(11, 10, model="baseline", mode="replay"),
    )
    summary = summarise_scores(scores, ["mode"]).set_index(["mode", "model"])
    assert summary["relative_wis"].to_dict() == pytest.approx(
        {("live", "baseline"): 1, ("live", "mine"): 0.25, ("replay", "baseline"): 1}
    )
    assert summary.loc[("live", "mine"), "relative_wis_log"] == pytest.approx(np.log(13 / 11) / np.log(19 / 11))


def test_an_empty_table_gives_an_empty_summary_with_every_column():
    summary = summarise_scores(score_forecasts(tables.empty(SCORABLE)), ["signal", "horizon"])
    assert summary.empty
    assert list(summary) == list(summarise_scores(scored(row(1, 2)), ["signal", "horizon"]))
