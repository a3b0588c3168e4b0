import datetime as dt
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Failure, FittedModel, Targets, map_in_turn
from epitide.models.forecasters.papers.arima.forecaster import (
    Arima,
    Entry,
    entries_of,
    estimate,
    model_of,
    typical_process,
)
from epitide.models.forecasters.papers.arima.process import Order, Process
from epitide.models.forecasters.papers.arima.series import CEILING, DESIGNS
from epitide.panel import Panel

ORIGIN = dt.date(2024, 3, 3)  # A Sunday, so the first step is the origin.
WEEKDAY_EFFECT = np.array([0.5, 1.3, 1.2, 1.1, 1.1, 1.0, 0.8])
WEEKLY = DESIGNS["week"]
WEEKS = 60
ONE_ESTIMATE = WEEKLY.cost(WEEKS) * 1.001
ONE_SEARCH = len(WEEKLY.candidates) * ONE_ESTIMATE


def panel_of(counts, period="day", weeks_later=0):
    return Panel.from_counts({"cases": counts}, ORIGIN + dt.timedelta(weeks=weeks_later), period)


def context_of(panel, mapper=map_in_turn, **settings):
    return Context(Targets.of(panel, ForecastSettings(**settings)), map=mapper)


def fit(arima, panel, previous=None, mapper=map_in_turn):
    return arima.fit(panel, context_of(panel, mapper), previous)


def paths_of(panel, model=None, **settings):
    return Arima().predict(model or FittedModel(), panel, context_of(panel, **settings))["cases"]


def daily_mean(days):
    return 2000 * np.exp(0.01 * np.arange(days)) * np.resize(WEEKDAY_EFFECT, days)


def daily_counts(days=112):
    return np.random.default_rng(0).poisson(daily_mean(days)).astype(float)


def weekly_counts(regions):
    """Each region is ten times smaller than the one before."""
    walks = np.random.default_rng(1).normal(0, 0.05, (regions, WEEKS)).cumsum(axis=1)
    return np.exp(walks) * 10.0 ** (7 - np.arange(regions))[:, None]


def regions_with(model, **wanted):
    ((field, origin),) = wanted.items()
    return [region for (_, region), entry in entries_of(model).items() if getattr(entry, field) == origin.isoformat()]


@pytest.mark.parametrize(
    "process",
    [
        Process(Order(1, 0, 1, 0, 1, 1), (0.95, -0.6, -0.5)),
        Process(Order(2, 0, 2, 1, 1, 1), (0.6, 0.3, -0.4, 0.1, 0.2, -0.6)),
        Process(Order(2, 1, 0), (0.4, 0.2)),
        Process(Order(0, 1, 2), (-0.4, 0.2)),
    ],
)
def test_the_filter_agrees_with_pmdarima(process):
    import pmdarima

    values, order = daily_counts() ** 0.25, process.order
    values[-1] += 0.3
    reference = pmdarima.ARIMA(
        order[:3],
        (*order[3:], 7),
        start_params=[*process.parameters, 0.01],
        method="nm",
        maxiter=1,
        with_intercept=False,
        suppress_warnings=True,
    ).fit(values, cov_type="none")
    fitted = Process(order, tuple(reference.params()[:-1]))
    mean = fitted.extend(*fitted.innovations(values), np.zeros((1, 28)))[0]
    np.testing.assert_allclose(mean, reference.predict(28), atol=1e-3)


def test_a_gap_is_filled_with_its_forecast():
    process, values = DESIGNS["day"].start, daily_counts() ** 0.25
    expected = process.extend(*process.innovations(values[:100]), np.zeros((1, 3)))[0]
    values[100:103] = np.nan
    filled, errors = process.innovations(values)
    np.testing.assert_allclose(filled[100:103], expected)
    np.testing.assert_allclose(errors[-12:-9], 0, atol=1e-12)


def test_estimation_recovers_planted_parameters_despite_gaps():
    planted = Process(Order(1, 0, 1, 0, 1, 1), (0.8, -0.3, -0.4))
    values = planted.extend(np.zeros(8), np.zeros(8), np.random.default_rng(2).normal(size=(1, 1000)))[0]
    values[100::200] = np.nan
    found = estimate((values, planted.order, DESIGNS["day"].start))
    np.testing.assert_allclose(found.process.parameters, planted.parameters, atol=0.1)


def test_a_search_finds_an_order_that_the_fixed_one_cannot_imitate():
    planted = Process(Order(2, 1, 0), (0.9, -0.8))
    roots = planted.extend(np.full(3, 30.0), np.zeros(3), np.random.default_rng(3).normal(0, 0.2, (1, 104)))
    found = entries_of(fit(Arima(), panel_of(roots**4, "week")))["cases", "R1"].process
    assert found.order.p == 2
    np.testing.assert_allclose(found.parameters[:2], planted.parameters, atol=0.15)


@pytest.mark.parametrize("days_late", [0, 5])
def test_forecasts_follow_growth_and_weekdays_from_the_last_observation(days_late):
    counts = daily_counts()
    counts[[0, 40, 41, 95]] = np.nan
    counts[len(counts) - days_late :] = np.nan
    panel = panel_of(counts)
    paths = paths_of(panel, fit(Arima(search_share=0), panel)).values
    assert (paths.shape, paths.dtype) == ((1, 400, 28), np.float32)
    # The trend is damped, so it lags a little; a flat forecast would be 13% short in the second week.
    np.testing.assert_allclose(np.median(paths[0], axis=0)[:14], daily_mean(126)[112:], rtol=0.1)


def test_steps_before_the_origin_hold_what_was_observed():
    counts = daily_counts()
    paths = paths_of(panel_of(counts), week_ends="sunday").values
    np.testing.assert_allclose(paths[0, 0, :6], counts[-6:], rtol=1e-5)


def test_a_rate_is_forecast_alike_in_any_unit():
    def forecast(unit):
        panel = panel_of(daily_counts() * unit)
        return paths_of(replace(panel, signals={"cases": replace(panel.signals["cases"], kind="rate")})).values

    np.testing.assert_allclose(forecast(1e-6) * 1e6, forecast(1), rtol=1e-4)


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        (np.arange(10), "needs 21 days of recent history, has 10"),
        (np.full(60, np.nan), "needs 21 days of recent history, has 0"),
        (np.full(60, 4), "its recent values do not vary"),
        (np.zeros(60), "its recent values are all or nearly all zero"),
        (np.arange(60) % 30 == 9, "its recent values are all or nearly all zero"),
    ],
)
def test_unsuitable_series_are_declined(counts, reason):
    panel = panel_of(counts)
    paths = paths_of(panel, fit(Arima(), panel))
    assert paths.declined == {"R1": reason}
    assert np.isnan(paths.values).all()


@given(
    counts=st.lists(st.sampled_from([0, 1, 30, 1e9, np.nan]), min_size=40, max_size=130),
    parameters=st.tuples(*[st.floats(-3, 3)] * 4),
)
def test_paths_are_bounded_whatever_the_data_and_parameters(counts, parameters):
    model = model_of({("cases", "R1"): Entry(Process(Order(2, 0, 1, 0, 1, 1), parameters))})
    paths = paths_of(panel_of(counts), model, days=366)
    if not paths.declined:
        assert paths.values.min() >= 0
        assert paths.values.max() <= np.float32(CEILING * np.nanmax(counts))


def test_searches_take_turns_and_other_series_keep_their_orders():
    arima = Arima(budget_seconds=ONE_SEARCH + 2 * ONE_ESTIMATE, search_share=1)
    kept = Entry(Process(Order(0, 1, 2), (0.1, 0.1)), "2024-01-01", "2024-01-01")
    model = model_of({("cases", "R1"): kept})
    for week, region in enumerate(["R2", "R3", "R1"]):
        assert entries_of(model)["cases", "R1"].process.order == kept.process.order
        panel = panel_of(weekly_counts(3), "week", week)
        model = fit(arima, panel, model)
        assert regions_with(model, searched=panel.origin) == [region]
        assert regions_with(model, estimated=panel.origin) == ["R1", "R2", "R3"]


def test_the_budget_bounds_estimates_and_every_series_is_still_forecast():
    arima, model = Arima(budget_seconds=2 * ONE_ESTIMATE), None
    for week, regions in enumerate([["R1", "R2"], ["R3", "R4"], ["R1", "R5"]]):
        panel = panel_of(weekly_counts(5), "week", week)
        model = fit(arima, panel, model)
        assert regions_with(model, estimated=panel.origin) == regions
        assert np.isfinite(paths_of(panel, model).values).all()
        assert arima.update(model, panel, context_of(panel)) is model


def test_typical_parameters_are_the_median_of_the_signal_and_the_fixed_order():
    entries = {
        ("cases", "A"): Entry(Process(WEEKLY.start.order, (0.7, -0.1))),
        ("cases", "B"): Entry(Process(WEEKLY.start.order, (0.9, -0.2))),
        ("cases", "C"): Entry(Process(Order(2, 1, 0), (0.0, 0.0))),
        ("deaths", "A"): Entry(Process(WEEKLY.start.order, (0.0, 0.0))),
    }
    assert typical_process(entries, "cases", WEEKLY).parameters == (0.7, -0.2)


def test_an_update_estimates_only_new_series():
    arima = Arima(search_share=0)
    model = fit(arima, panel_of(weekly_counts(1), "week"))
    later = panel_of(weekly_counts(2), "week", 1)
    updated = arima.update(model, later, context_of(later))
    assert entries_of(updated)["cases", "R1"] == entries_of(model)["cases", "R1"]
    assert entries_of(updated)["cases", "R2"].process.order == WEEKLY.start.order


def test_a_failed_estimate_keeps_the_previous_parameters():
    panel = panel_of(weekly_counts(1), "week")
    previous = model_of({("cases", "R1"): Entry(WEEKLY.start)})
    model = fit(Arima(), panel, previous, lambda _, jobs: [Failure("no")] * len(jobs))
    assert entries_of(model)["cases", "R1"].process == WEEKLY.start


def test_a_rerun_read_back_from_json_gives_the_same_paths():
    panel, arima = panel_of(weekly_counts(2), "week"), Arima(search_share=0)
    reloaded = FittedModel(json.loads(json.dumps(fit(arima, panel).values)))
    np.testing.assert_array_equal(paths_of(panel, reloaded).values, paths_of(panel, fit(arima, panel)).values)


def test_forecasting_imports_no_fitting_library():
    script = """
import datetime, sys
from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, FittedModel, Targets
from epitide.models.forecasters.papers.arima.forecaster import Arima
from epitide.panel import Panel
panel = Panel.from_counts({"cases": range(60)}, datetime.date(2024, 3, 3))
paths = Arima().predict(FittedModel(), panel, Context(Targets.of(panel, ForecastSettings())))["cases"]
print(paths.declined, {"pmdarima", "statsmodels"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "{} set()\n"
