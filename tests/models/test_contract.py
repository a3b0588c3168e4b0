"""What every registered forecaster must do. A new one joins by being registered."""

import copy
import datetime as dt
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Targets
from epitide.models.execution.fitting import Fit, from_bytes, to_bytes
from epitide.models.forecasting import ForecastStep, Setup
from epitide.models.registry import available, forecaster_class
from epitide.panel import Panel
from epitide.vocabulary import BASELINE, QUANTILE_COLUMNS

QUICK_SETTINGS = {"arima": {"search_share": 0, "samples": 100}, "pooled": {"networks": 2, "width": 16, "steps": 60}}

ORIGIN = dt.date(2024, 3, 6)
LENGTH = {"day": 140, "week": 60}


# Chronos is optional and slow, so it has tests of its own.
@pytest.fixture(scope="module", params=[name for name in available() if name not in ("chronos", "ensemble")])
def forecaster(request):
    return forecaster_class(request.param)(**QUICK_SETTINGS.get(request.param, {}))


@pytest.fixture(scope="module", params=["day", "week"])
def period(request, forecaster):
    if request.param not in forecaster.capabilities.periods:
        pytest.skip(f"{forecaster.name} does not forecast by {request.param}")
    return request.param


@pytest.fixture(scope="module")
def fitted(forecaster, period):
    panel = panel_of(forecaster, epidemic(period), period)
    return panel, forecaster.fit(panel, context_of(panel))


def epidemic(period, regions=2, extra=0):
    """Gentle waves whose earlier values do not depend on `regions` or `extra`."""
    time = np.arange(LENGTH[period] + extra)
    mean = 200 * np.exp(0.4 * np.sin(time / (20 if period == "day" else 6)))
    return np.array([np.random.default_rng(row).poisson(mean * (row + 1)) for row in range(regions)], dtype=float)


def panel_of(forecaster, counts, period, origin=ORIGIN):
    signals = dict.fromkeys(["cases", *forecaster.capabilities.required_signals], counts)
    return Panel.from_counts(signals, origin, period, population=np.full(len(counts), 1e6))


def context_of(panel):
    return Context(Targets.of(panel, ForecastSettings(days=14, weeks=3)), seed=7)


def run(forecaster, model, panel):
    """The forecaster's own rows. It may decline a series, but it must not raise or give impossible values."""
    members = {one.name: one for one in (forecaster_class(BASELINE)(), forecaster)}
    setup = Setup(list(members.values()), forecast=ForecastSettings(days=14, weeks=3, seed=7))
    result = ForecastStep([panel], setup).run(
        {(forecaster.name, panel.calendar): Fit(model, panel.origin, panel.origin)}
    )
    assert [problem for problem in result.problems if problem.kind in ("model_failed", "model_dropped")] == []
    assert [problem for problem in result.problems if "gave no forecast" in problem.detail] == []
    rows = result.table[(result.table["model"] == forecaster.name) & (result.table["signal"] == "cases")]
    assert (np.diff(rows[QUANTILE_COLUMNS]) >= 0).all()
    assert (rows["q990"] > rows["q010"]).all()
    return rows


def fit_and_run(forecaster, counts, period):
    panel = panel_of(forecaster, counts, period)
    return run(forecaster, forecaster.fit(panel, context_of(panel)), panel)


def test_forecasts_every_ordinary_series_near_its_recent_values(forecaster, fitted):
    panel, model = fitted
    rows = run(forecaster, model, panel)
    first = rows[(rows["period"] == panel.period) & (rows["horizon"] == 1)]
    assert tuple(first["region"]) == panel.regions
    np.testing.assert_allclose(first["q500"], panel.signals["cases"].values[:, -1], rtol=0.5)


def test_a_reloaded_model_forecasts_the_same(forecaster, fitted):
    panel, model = fitted
    reloaded = from_bytes(to_bytes(model))
    pd.testing.assert_frame_equal(run(forecaster, reloaded, panel), run(forecaster, model, panel), check_exact=True)


def test_the_same_seed_gives_the_same_model_and_no_input_changes(forecaster, fitted):
    original, model = fitted
    panel, saved = copy.deepcopy(original), to_bytes(model)
    for signal in panel.signals.values():
        signal.values.flags.writeable = signal.reported.flags.writeable = False
    again = forecaster.fit(panel, context_of(panel))
    assert to_bytes(again) == saved

    pd.testing.assert_frame_equal(run(forecaster, again, panel), run(forecaster, model, original), check_exact=True)
    forecaster.update(again, panel, context_of(panel))
    assert to_bytes(again) == saved
    np.testing.assert_array_equal(panel.signals["cases"].values, epidemic(panel.period))


def test_an_update_carries_a_model_to_a_later_origin_with_a_new_region(forecaster, fitted):
    panel, model = fitted
    counts = epidemic(panel.period, regions=3, extra=7 // panel.period_days)
    later = panel_of(forecaster, counts, panel.period, ORIGIN + dt.timedelta(days=7))
    updated = forecaster.update(from_bytes(to_bytes(model)), later, context_of(later))
    rows = run(forecaster, from_bytes(to_bytes(updated)), later)
    assert set(rows["region"]) >= set(panel.regions)
    assert rows["target_date"].min() >= pd.Timestamp(later.origin)


def test_a_model_that_was_not_updated_copes_with_regions_that_come_and_go(forecaster, fitted):
    panel, model = fitted
    changed = replace(panel_of(forecaster, epidemic(panel.period)[::-1], panel.period), regions=("R2", "new"))
    assert "R2" in set(run(forecaster, model, changed)["region"])


def test_flat_and_all_zero_series_stay_where_they_are_or_are_declined(forecaster, period):
    rows = fit_and_run(forecaster, np.repeat([[6.0], [0.0]], LENGTH[period], axis=1), period)
    rows = rows[rows["period"] == period]
    np.testing.assert_allclose(rows["q500"], rows["region"].map({"R1": 6.0, "R2": 0.0}).astype(float), atol=2)


@pytest.mark.parametrize("length", [1, 2, 9])
def test_a_very_short_series_is_forecast_or_declined_with_a_reason(forecaster, period, length):
    rows = fit_and_run(forecaster, epidemic(period)[:, :length], period)
    assert rows["q500"].between(20, 20_000).all()


def test_gaps_a_late_start_and_a_late_report_are_bridged(forecaster, period):
    counts = epidemic(period, regions=4)
    counts[0, [-20, -19, -3]] = counts[1, :10] = counts[2, -2:] = counts[3] = np.nan
    rows = fit_and_run(forecaster, counts, period)
    assert set(rows["region"]) >= {"R1", "R2", "R3"}


@pytest.mark.parametrize(("kind", "scale"), [("level", 1), ("rate", 1e-4)])
def test_a_level_or_a_rate_is_forecast_on_its_own_scale(forecaster, period, kind, scale):
    if kind not in forecaster.capabilities.kinds:
        pytest.skip(f"{forecaster.name} does not forecast a {kind}")
    values = scale * epidemic(period)
    panel = panel_of(forecaster, values, period)
    panel = replace(panel, signals={**panel.signals, "cases": replace(panel.signals["cases"], kind=kind)})
    rows = run(forecaster, forecaster.fit(panel, context_of(panel)), panel)
    first_week = rows[(rows["period"] == "week") & (rows["horizon"] == 1)]
    np.testing.assert_allclose(first_week["q500"], values[:, -1], rtol=0.5)


def test_loading_settings_imports_no_heavy_library():
    code = (
        "import sys; from epitide.models.registry import BUILT_IN, forecaster_class;"
        "[forecaster_class(name)() for name in BUILT_IN];"
        "print(sorted({'torch', 'transformers', 'pmdarima', 'statsmodels'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
