import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Paths, Points, Targets
from epitide.models.execution.conversion import FEWEST_ERRORS, quantiles_of
from epitide.panel import Panel
from epitide.vocabulary import MEDIAN

WEDNESDAY = dt.date(2024, 3, 6)
STEPS = 14  # Sunday to Tuesday are observed; eleven days are not.


def convert(prediction, history=(1, 2, 3), kind="count", **context):
    panel = Panel.from_counts({"x": history}, WEDNESDAY)
    panel = replace(panel, signals={"x": replace(panel.signals["x"], kind=kind)})
    targets = Targets.of(panel, ForecastSettings(days=7, weeks=2))
    return quantiles_of(prediction, "mine", "x", panel, Context(targets, **context))


def record(predicted, observed, count=FEWEST_ERRORS, model="mine"):
    row = {"model": model, "signal": "x", "period": "day", "horizon": 1, "q500": predicted, "observed": observed}
    return pd.DataFrame([row] * count)


@pytest.mark.parametrize(
    ("history", "first_week"), [((1, 2, 3), 46), ((1, 2, np.nan), 53), ((np.nan, 2, 3), 55), ((3,), 63)]
)
def test_observed_days_replace_predicted_ones(history, first_week):
    weeks = convert(Paths(np.full((1, 5, STEPS), 10.0)), history).weeks
    assert weeks[0].tolist() == [[first_week] * 23, [70] * 23]


def test_a_gap_that_the_model_left_empty_takes_its_origin_day():
    path = np.array([[np.nan] * 3 + [10.0] * 11])
    assert convert(Points(path), (1, np.nan, 3)).weeks[0, 0, MEDIAN] == 1 + 10 + 3 + 40


@pytest.mark.parametrize("kind", ["level", "rate"])
def test_a_week_of_levels_or_rates_is_its_last_day(kind):
    quantiles = convert(Paths(np.arange(STEPS, dtype=float)[None, None]), kind=kind)
    assert list(quantiles.weeks[0, :, MEDIAN]) == [6, 13]
    assert list(quantiles.days[0, :, MEDIAN]) == list(range(3, 10))


def test_a_weeks_quantiles_are_those_of_its_total():
    paths = np.zeros((1, 7, STEPS))
    paths[0, :, 7:] = 70 * np.eye(7)  # Seventy cases for certain, on a day unknown.
    assert set(convert(Paths(paths)).weeks[0, 1]) == {70}


def test_a_prediction_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(1, 7\), where \(1, 14\) is needed"):
        convert(Points(np.ones((1, 7))))


@pytest.mark.parametrize(("kind", "point", "observed"), [("count", 99, 199), ("rate", 0.01, 0.02)])
def test_points_take_their_spread_from_past_errors_at_the_same_horizon(kind, point, observed):
    points = Points(np.full((1, STEPS), float(point)))
    days = convert(points, kind=kind, track_record=record(point, observed)).days[0]
    assert days[0, [MEDIAN, -1]] == pytest.approx([point, observed])
    assert days[0, 0] == pytest.approx(point / 2, rel=0.1)
    np.testing.assert_array_equal(days[1:], convert(points, kind=kind).days[0, 1:])


@pytest.mark.parametrize("past", [record(9, 99, count=FEWEST_ERRORS - 1), record(9, 99, model="other"), record(9, -5)])
def test_without_enough_errors_points_take_the_series_own_changes(past):
    points, history = Points(np.full((1, STEPS), 500.0)), 100 + 10 * np.arange(30)
    first_day = convert(points, history, track_record=past).days[0, 0]
    assert first_day[[0, MEDIAN, -1]] == pytest.approx([430, 500, 570])


@given(st.integers(0, 1000), st.integers(1, 30), st.lists(st.integers(0, 500), min_size=3, max_size=3))
def test_paths_give_ordered_quantiles_above_the_observed_part_and_are_left_alone(seed, samples, history):
    paths = np.random.default_rng(seed).normal(5, 20, (1, samples, STEPS))
    paths.flags.writeable = False
    quantiles = convert(Paths(paths), history)
    assert (np.diff(quantiles.days) >= 0).all()
    assert (np.diff(quantiles.weeks) >= 0).all()
    assert quantiles.days.min() >= 0
    assert quantiles.weeks[0, 0, 0] >= sum(history)


def test_a_day_that_the_record_lacks_borrows_the_errors_of_the_next_recorded_one():
    points, past = Points(np.full((1, STEPS), 99.0)), record(99, 199).assign(horizon=2)
    days = convert(points, track_record=past).days[0]
    assert days[:2, -1] == pytest.approx([199, 199])
    np.testing.assert_array_equal(days[2:], convert(points).days[0, 2:])
