import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, FittedModel, Targets
from epitide.models.forecasters.baseline import Baseline
from epitide.panel import Panel
from epitide.vocabulary import MEDIAN


def predict(values, period="day", kind="count"):
    panel = Panel.from_counts({"x": values}, dt.date(2024, 3, 6), period)
    panel = replace(panel, signals={"x": replace(panel.signals["x"], kind=kind)})
    return Baseline().predict(FittedModel(), panel, Context(Targets.of(panel, ForecastSettings())))["x"]


@pytest.mark.parametrize("missing", [0, 3, 10])
def test_each_weekday_repeats_however_late_the_last_report(missing):
    week = [0, 0, 0, 0, 700, 0, 0]
    values = np.array(week * 6, dtype=float)
    values[len(values) - missing :] = np.nan
    forecast = predict(values)
    assert list(forecast.days[0, :, MEDIAN]) == week * 4
    assert list(forecast.weeks[0, :, MEDIAN]) == [700] * 4


def test_a_level_stays_at_its_last_value():
    forecast = predict([*range(30), np.nan], kind="level")
    assert set(forecast.days[0, :, MEDIAN]) == set(forecast.weeks[0, :, MEDIAN]) == {29}


def test_intervals_match_a_random_walk():
    walks = 10_000 + np.random.default_rng(0).normal(0, 100, (200, 40)).cumsum(axis=1)
    weeks = predict(walks, "week").weeks
    upper_quartile = (weeks[..., 16] - weeks[..., MEDIAN]).mean(axis=0)
    assert upper_quartile == pytest.approx(67.4 * np.sqrt([1, 2, 3, 4]), rel=0.1)


def test_a_late_series_is_as_uncertain_as_a_longer_horizon():
    values = [100, 120, 90, 130, 110, 100]
    late, prompt = predict([*values, np.nan, np.nan], "week"), predict(values, "week")
    np.testing.assert_allclose(late.weeks[0, :2], prompt.weeks[0, 2:])


def test_a_series_does_not_depend_on_the_others():
    counts = np.random.default_rng(0).poisson(50, (3, 60))
    np.testing.assert_array_equal(predict(counts).weeks[2], predict(counts[2]).weeks[0])


@given(
    st.lists(st.just(np.nan) | st.floats(0, 1e7), min_size=1, max_size=40).filter(lambda x: np.isfinite(x).any()),
    st.sampled_from(["day", "week"]),
    st.sampled_from(["count", "level", "rate"]),
)
def test_any_series_with_one_observation_gets_valid_quantiles(values, period, kind):
    forecast = predict(values, period, kind)
    quantiles = np.concatenate([forecast.days, forecast.weeks], axis=1)
    assert np.isfinite(quantiles).all()
    assert (quantiles >= 0).all()
    assert (np.diff(quantiles) >= 0).all()
