import datetime as dt

import numpy as np
import pytest
from scipy.signal import lfilter

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Failure, Targets
from epitide.models.execution.fitting import from_bytes, to_bytes
from epitide.models.forecasters.papers.arima import published
from epitide.models.forecasters.papers.arima.forecaster import Arima
from epitide.models.forecasters.papers.arima.process import Order, Process
from epitide.models.forecasters.papers.arima.published import Bounds, Selected, refit, select
from epitide.panel import Panel

SMALL = Bounds(lags=1, seasonal_lags=1, candidates=3)
LEVELS = 500 + lfilter([20], [1, -0.6], np.random.default_rng(0).normal(size=200))


def test_the_search_finds_a_planted_autoregression_and_its_mean():
    found = select(LEVELS, daily=False, bounds=SMALL)
    assert (found.process.order.p, found.process.order.d, found.converged) == (1, 0, True)
    assert found.process.parameters[0] == pytest.approx(0.6, abs=0.12)
    assert found.extend(LEVELS, np.zeros((1, 40)))[0, -1] == pytest.approx(LEVELS.mean(), abs=2)


def test_the_aic_and_forecast_are_those_of_statsmodels_on_the_raw_series():
    from statsmodels.tsa.arima.model import ARIMA

    found = refit(LEVELS, Selected(Process(Order(1, 0, 0), (0.1,)), 1.0, 0.0, converged=False))
    reference = ARIMA(LEVELS, order=(1, 0, 0)).fit()
    assert found.aic == pytest.approx(reference.aic, abs=0.05)
    np.testing.assert_allclose(found.extend(LEVELS, np.zeros((1, 5)))[0], reference.forecast(5), atol=0.5)


def test_a_weekly_pattern_is_carried_forward():
    mean = np.resize([200.0, 900, 800, 700, 700, 600, 300], 77)
    counts = np.random.default_rng(0).poisson(mean[:70]).astype(float)
    found = select(counts, daily=True, bounds=SMALL)
    assert found.process.order.D == 1
    np.testing.assert_allclose(found.extend(counts, np.zeros((1, 7)))[0], mean[70:], rtol=0.15)


def test_a_constant_after_differencing_is_a_drift():
    walk = Selected(Process(Order(0, 1, 0), ()), 2.0, 0.0, converged=True)
    np.testing.assert_allclose(walk.extend(np.array([5.0, 9, 10]), np.zeros((1, 3))), [[12, 14, 16]])


def weekly_panel(counts):
    panel = Panel.from_counts({"cases": counts}, dt.date(2024, 3, 3), "week")
    return panel, Context(Targets.of(panel, ForecastSettings()))


def test_the_published_preset_searches_once_and_forecasts_from_what_it_saved(monkeypatch):
    monkeypatch.setattr(published, "Bounds", lambda: SMALL)
    late = np.append(LEVELS[1:], np.nan)
    panel, context = weekly_panel([LEVELS, np.where(np.arange(200) < 190, np.nan, LEVELS)])
    arima = Arima(preset="published")
    model = from_bytes(to_bytes(arima.fit(panel, context)))
    assert arima.update(model, panel, context) is model

    paths = arima.predict(model, panel, context)["cases"]
    expected = Selected.from_json(model.values["selected"]["cases"]["R1"]).extend(LEVELS, np.zeros((1, 5)))[0]
    np.testing.assert_allclose(paths.values[0].mean(axis=0), expected[:4])
    assert paths.values[0, :, 0].std() == pytest.approx(20, rel=0.3)
    assert paths.declined == {"R2": "has no order yet, which takes 26 weeks of history"}
    bridged = arima.predict(model, *weekly_panel([late]))["cases"]
    np.testing.assert_allclose(bridged.values[0].mean(axis=0), expected[1:])


def test_a_failed_search_is_the_reason_for_declining():
    panel, context = weekly_panel([LEVELS])
    arima = Arima(preset="published")
    model = arima.fit(panel, Context(context.targets, map=lambda function, jobs: [Failure("singular")]))
    assert arima.predict(model, panel, context)["cases"].declined == {"R1": "its order search failed (singular)"}
