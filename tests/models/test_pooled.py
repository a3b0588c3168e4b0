import datetime as dt
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Targets
from epitide.models.forecasters.pooled.forecaster import Pooled
from epitide.panel import Panel, Signal
from epitide.vocabulary import MEDIAN

ORIGIN = dt.date(2024, 3, 3)
QUICK = Pooled(steps=20)


def context_of(panel, **settings):
    return Context(Targets.of(panel, ForecastSettings(**settings)))


def forecast(panel, forecaster=QUICK, **settings):
    context = context_of(panel, **settings)
    return forecaster.predict(forecaster.fit(panel, context), panel, context)


def steady(regions=3, length=30, period="week"):
    return Panel.from_counts({"cases": np.random.default_rng(0).poisson(200, (regions, length))}, ORIGIN, period)


def with_covariate(panel, values, kind="rate"):
    covariate = Signal(kind, values, values, np.zeros(len(values), dtype=bool))
    return replace(panel, signals={**panel.signals, "visits": covariate})


@pytest.mark.slow
def test_fitting_and_predicting_leave_torch_unloaded():
    code = "import sys, tests.models.test_pooled as t; t.forecast(t.steady()); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=False).returncode == 0


def test_a_fit_repeats_exactly():
    np.testing.assert_array_equal(forecast(steady())["cases"].weeks, forecast(steady())["cases"].weeks)


def test_it_learns_that_a_rate_leads_the_signal():
    walk = np.exp(np.random.default_rng(1).normal(0, 0.2, (40, 82)).cumsum(axis=1))
    cases = (5000 * walk).round()
    alone = Panel.from_counts({"cases": cases[:, :80]}, ORIGIN, "week")

    def error(panel):
        medians = forecast(panel, Pooled(steps=200))["cases"].weeks[:, 0, MEDIAN]
        return np.abs(np.log(medians / cases[:, 80])).mean()

    assert error(with_covariate(alone, walk[:, 1:81] / 1000)) < 0.5 * error(alone)


def test_one_region_with_three_months_gets_a_sane_forecast():
    days = np.random.default_rng(0).poisson(100 * np.exp(0.01 * np.arange(118)))
    result = forecast(Panel.from_counts({"cases": days[:90]}, ORIGIN), Pooled())["cases"]
    weeks = days[90:].reshape(4, 7).sum(axis=1)
    np.testing.assert_allclose(result.weeks[0, :, MEDIAN], weeks, rtol=0.25)
    assert ((result.weeks[0, :, 1] < weeks) & (weeks < result.weeks[0, :, -2])).all()
    assert (result.weeks[0, :, -2] < 5 * weeks).all()


def test_a_level_is_forecast_as_it_stands_on_the_last_day_of_each_week():
    panel = steady(length=90, period="day")
    result = forecast(replace(panel, signals={"beds": replace(panel.signals["cases"], kind="level")}))["beds"]
    np.testing.assert_array_equal(result.weeks, result.days[:, 6::7])
    np.testing.assert_allclose(result.weeks[:, :, MEDIAN], 200, rtol=0.35)


def test_short_and_stale_series_are_declined_and_the_rest_forecast():
    panel = steady()
    panel.signals["cases"].values[0, :-3] = np.nan
    panel.signals["cases"].values[1, -10:] = np.nan
    result = forecast(panel)["cases"]
    assert result.declined == {
        "R1": "needs 4 weeks of history, has 3",
        "R2": "needs a well-reported week among the last 8, has none",
    }
    assert np.isnan(result.weeks[:2]).all()
    assert np.isfinite(result.weeks[2]).all()


@pytest.mark.parametrize("counts", [np.zeros(200), np.ones(30)])
def test_too_little_to_learn_from_is_declined(counts):
    assert "to learn from" in forecast(Panel.from_counts({"cases": counts}, ORIGIN))["cases"].declined["R1"]


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("length", [1, 2, 6, 8])
def test_the_shortest_panels_raise_nothing(period, length):
    result = forecast(steady(regions=1, length=length, period=period))["cases"]
    assert np.isnan(result.weeks).all() == bool(result.declined)


def test_an_update_moves_the_weights_a_little_and_leaves_the_old_model_alone():
    panel = steady()
    model = QUICK.fit(panel, context_of(panel))
    model = replace(model, values=json.loads(json.dumps(model.values)))
    before = {key: array.copy() for key, array in model.arrays.items()}
    later = replace(panel, origin=ORIGIN + dt.timedelta(1))
    updated = QUICK.update(model, later, context_of(later))
    for key, array in before.items():
        np.testing.assert_array_equal(model.arrays[key], array)
        assert 0 < np.abs(updated.arrays[key] - array).max() < 0.05


@pytest.mark.parametrize("appears", [True, False])
def test_a_covariate_can_appear_or_vanish_between_origins(appears):
    visits = np.full((3, 30), 0.01)
    visits[0], visits[1, -5:] = np.nan, np.nan
    first, second = [steady(), with_covariate(steady(), visits)][:: 1 if appears else -1]
    context = context_of(first)
    model = QUICK.fit(first, context)
    assert np.isfinite(QUICK.predict(model, second, context)["cases"].weeks).all()
    refitted = QUICK.predict(QUICK.update(model, second, context), second, context)
    np.testing.assert_array_equal(refitted["cases"].weeks, forecast(second)["cases"].weeks)


def test_a_year_ahead_is_finite_ordered_and_ever_wider():
    weeks = forecast(steady(), weeks=53)["cases"].weeks
    assert np.isfinite(weeks).all()
    assert (np.diff(weeks, axis=2) >= 0).all()
    assert (np.diff(weeks[:, 12:, -1], axis=1) >= 0).all()
