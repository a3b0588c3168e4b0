import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Targets
from epitide.models.forecasters.papers.stacked_lstm.forecaster import StackedLstm
from epitide.models.forecasters.papers.stacked_lstm.recipe import Layout, examples, ranges_of, scale_of
from epitide.panel import Panel

GROWTH = 1000 * np.exp(0.03 * np.arange(110)) * np.resize([0.5, 1.3, 1.2, 1.1, 1.1, 1.0, 0.8], 110)
WAVE = 100 + 50 * np.sin(np.arange(130) * np.pi / 6)
TINY = {"units": (4,), "epochs": 2}


def given_counts(counts):
    """The origin is a Sunday, so it is the first step."""
    panel = Panel.from_counts({"cases": counts}, dt.date(2024, 3, 3))
    return panel, Context(Targets.of(panel, ForecastSettings(days=14, weeks=2)))


def test_one_network_learns_growth_and_serves_a_region_of_another_size():
    lstm = StackedLstm(units=(8,), epochs=30)
    model = lstm.fit(*given_counts([GROWTH[:96], 3 * GROWTH[:96]]))
    (network,) = model.values["networks"]
    assert network["training_loss"][-1] < 0.2 * network["training_loss"][0]
    points = lstm.predict(model, *given_counts([50 * GROWTH[:96]]))["cases"]
    np.testing.assert_allclose(points.values[0], 50 * GROWTH[96:], rtol=0.12)


def test_the_published_design_continues_a_wave_from_its_own_forecasts():
    lstm = StackedLstm(preset="published", units=(12,), batch=32, epochs=40, dropout=0, learning_rate=0.02)
    known = given_counts([WAVE[:116]])
    np.testing.assert_allclose(lstm.predict(lstm.fit(*known), *known)["cases"].values[0], WAVE[116:], atol=12)


def test_the_preset_holds_the_published_settings_and_yields_to_the_users():
    lstm = StackedLstm(preset="published", epochs=5)
    assert (lstm.units_for("cases"), lstm.units_for("deaths")) == ((94, 81, 62), (82, 67, 46))
    assert (lstm.epochs, lstm.batch, lstm.window, lstm.learning_rate, lstm.per_series) == (5, 1, 7, 0.005, True)
    assert StackedLstm(preset="published", units=(3,)).units_for("deaths") == (3,)


def test_the_stack_is_as_configured():
    arrays = StackedLstm(units=(5, 4, 3), bidirectional_layers=1, epochs=1).fit(*given_counts([WAVE])).arrays
    assert {name: array.shape for name, array in arrays.items() if "weight_ih" in name} == {
        "0/layers.0.weight_ih_l0": (20, 1),
        "0/layers.0.weight_ih_l0_reverse": (20, 1),
        "0/layers.1.weight_ih_l0": (16, 10),
        "0/layers.2.weight_ih_l0": (12, 4),
    }


def test_early_stopping_keeps_the_best_epoch():
    known = given_counts([np.random.default_rng(0).poisson(20, 100)])
    settings = {"units": (4,), "validation_share": 0.3}
    model = StackedLstm(**settings, epochs=50, patience=2).fit(*known)
    (network,) = model.values["networks"]
    best = int(np.argmin(network["validation_loss"])) + 1
    assert (network["kept_epoch"], len(network["training_loss"])) == (best, best + 2)
    stopped_there = StackedLstm(**settings, epochs=best).fit(*known)
    np.testing.assert_array_equal(model.arrays["0/dense.weight"], stopped_there.arrays["0/dense.weight"])


def test_per_series_a_new_region_is_declined_until_an_update_trains_it():
    lstm, later = StackedLstm(**TINY, per_series=True), given_counts([WAVE, 2 * WAVE])
    model = lstm.fit(*given_counts([WAVE]))
    assert list(lstm.predict(model, *later)["cases"].declined) == ["R2"]
    updated = lstm.update(model, *later)
    assert [network["region"] for network in updated.values["networks"]] == ["R1", "R2"]
    assert np.isfinite(lstm.predict(updated, *later)["cases"].values).all()
    assert lstm.update(updated, *later) is updated


def test_a_late_series_is_forecast_from_its_own_last_day():
    lstm = StackedLstm(**TINY)
    model = lstm.fit(*given_counts([WAVE]))
    points = lstm.predict(model, *given_counts([WAVE, [*WAVE[2:], np.nan, np.nan]]))["cases"].values
    np.testing.assert_allclose(points[1, :-2], points[0, 2:], rtol=1e-6)


def test_no_window_ends_in_a_gap_and_no_target_is_made_up():
    values = np.array([[0, 1, 2, np.nan, 4, 5, 6]])
    lstm = StackedLstm(scaling="range", window=2, outputs=2)
    layout = Layout.of(lstm, "day", "count")
    inputs, targets = examples(values, ranges_of(values), lstm, layout, np.random.default_rng(0))
    np.testing.assert_allclose(6 * inputs, [[0, 1], [3, 4], [4, 5]])
    np.testing.assert_allclose(6 * targets, [[2, np.nan], [5, 6], [6, np.nan]])


@pytest.mark.parametrize("scaling", ["window", "range"])
@given(seed=st.integers(0, 1000), window=st.integers(2, 20), kind=st.sampled_from(["count", "rate"]))
def test_scaling_round_trips(scaling, seed, window, kind):
    lstm = StackedLstm(scaling=scaling, window=window, outputs=9)
    values = np.random.default_rng(seed).lognormal(2, 2, (3, window + 9))
    scale = scale_of(lstm, Layout.of(lstm, "day", kind), values[:, :window], ranges_of(values[:, :window]))
    np.testing.assert_allclose(scale.restore(scale.targets(values[:, window:])), values[:, window:], rtol=1e-6)
