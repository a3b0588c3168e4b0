import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide import tables
from epitide.config.operating import Threshold
from epitide.models.ensemble.probabilities import probability_above, rise_probabilities, threshold_crossings
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS

UNIFORM = 100 * np.array(QUANTILE_LEVELS)
WEEK = pd.Timestamp("2024-01-13")


def uniform_forecasts():
    key = {"signal": "cases", "origin_date": WEEK, "target_date": WEEK, "period": "week", "horizon": 1}
    quantiles = dict(zip(QUANTILE_COLUMNS, UNIFORM, strict=True))
    rows = [{"model": m, "region": r, **key, **quantiles} for m in ("ensemble", "baseline") for r in ("A", "B")]
    return tables.conform(pd.DataFrame(rows), tables.FORECASTS)


def test_the_probability_is_linear_between_quantiles_and_stops_at_the_outermost():
    found = probability_above(UNIFORM, [-5, 12, 50, 98, 500, np.nan])
    assert found == pytest.approx([0.99, 0.88, 0.5, 0.02, 0.01, np.nan], nan_ok=True)


def test_a_mass_at_the_value_does_not_exceed_it():
    assert probability_above(np.zeros(23), 0) == 0.01
    assert probability_above(np.maximum(UNIFORM - 70, 0), 0) == 0.3


@given(st.lists(st.integers(0, 30), min_size=23, max_size=23))
def test_the_probability_never_rises_with_the_value(quantiles):
    assert (np.diff(probability_above(sorted(quantiles), np.arange(-1, 32, 0.25))) <= 0).all()


def test_a_threshold_is_scaled_by_population_and_skips_regions_without_one():
    regions = pd.DataFrame({"region": ["A", "B"], "population": [200_000, np.nan]})
    thresholds = [
        Threshold(signal="cases", above=10, per_100k=True, likely=0.8),
        Threshold(signal="cases", above=60, regions=["B"]),
        Threshold(signal="cases", above=1, period="day", per_100k=True),
    ]
    found = threshold_crossings(uniform_forecasts(), thresholds, regions)
    assert found[["threshold", "region", "above", "probability", "likely"]].to_numpy().tolist() == [
        ["cases above 10 per 100,000 in a week", "A", 20, 0.8, True],
        ["cases above 60 in a week", "B", 60, 0.4, False],
    ]


def test_a_rise_is_measured_from_the_reference_week():
    earlier = WEEK - pd.Timedelta(weeks=1)
    references = pd.DataFrame({"region": ["A"], "signal": "cases", "reference_date": earlier, "reference": 25.0})
    found = rise_probabilities(uniform_forecasts(), references)
    assert found[["region", "probability"]].to_numpy().tolist() == [["A", 0.75]]
