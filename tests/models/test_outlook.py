import datetime as dt
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, FittedModel, Targets
from epitide.models.detection.waves import count_fit, trust_region
from epitide.models.detection.waves.outlook import Outlook, Refusal, project_wave, project_waves
from epitide.models.detection.waves.richards import Richards
from epitide.models.forecasters.papers.richards import RichardsForecaster
from epitide.panel import Panel

CURVE = Richards(size=100_000, rate=0.1, asymmetry=0.6, peak_day=40)
WEEKDAYS = np.array([0.6, 1.3, 1.2, 1.1, 1.1, 1.0, 0.7])
DAYS = np.arange(70)


def expected(days, curve=CURVE):
    return np.diff(curve.cumulative(np.arange(days + 1))) * np.resize(WEEKDAYS, days)


def noisy(days, seed=0, shape=40, curve=CURVE):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(shape, expected(days, curve) / shape)).astype(float)


@pytest.mark.parametrize("period_days", [1, 7])
def test_a_planted_wave_is_recovered_through_weekday_effects_and_gaps(period_days):
    counts = expected(70).reshape(-1, period_days).sum(axis=1)
    counts[[2, -1]] = np.nan
    outlook = project_wave(counts, period_days)
    end = CURVE.day_fallen_to(0.1)
    assert outlook.peak_day.mid == pytest.approx(40, abs=0.5)
    assert outlook.peak_height.mid == pytest.approx(CURVE.incidence(40) * period_days, rel=0.02)
    assert outlook.end_day.mid == pytest.approx(end, abs=1.5)
    assert outlook.final_size.mid == pytest.approx(CURVE.cumulative(end) - CURVE.cumulative(0), rel=0.02)


def test_the_logistic_case_holds_the_asymmetry_at_one():
    free, held = (count_fit.curve_at(count_fit.fit_counts([expected(90)], 1, on)[0].point)[0] for on in (False, True))
    assert free.asymmetry == pytest.approx(0.6, abs=0.05)
    assert held.asymmetry == pytest.approx(1, abs=1e-3)


def test_the_intervals_cover_the_peak_and_widen_with_overdispersion():
    widths = []
    for shape in (100, 10):
        peaks = [project_wave(noisy(60, seed, shape), 1).peak_day for seed in range(40)]
        assert sum(peak.low <= 40 <= peak.high for peak in peaks) >= 33
        widths.append(np.median([peak.high - peak.low for peak in peaks]))
    assert 2 * widths[0] < widths[1] < 8


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        (np.array([]), "too few weeks"),
        (np.full(60, np.nan), "too few weeks"),
        (noisy(20), "too few weeks"),
        (np.zeros(60), "too small"),
        (noisy(28), "no clear bend"),
        (np.round(20 * np.exp(0.07 * DAYS)), "no clear bend"),
        (np.concatenate([noisy(70), noisy(60)]), "two peaks"),
        (np.diff(Richards(1e5, 5, 100, 40).cumulative(np.arange(60))).round(), "pin down"),
    ],
)
def test_an_untrustworthy_fit_is_refused_with_its_reason(counts, reason):
    assert reason in project_wave(counts, 1).reason


@pytest.mark.parametrize("counts", [np.full(70, 200.0), np.round(5000 * np.exp(-0.05 * DAYS))])
def test_counts_that_never_rise_get_no_peak(counts):
    assert isinstance(project_wave(counts, 1), Refusal)


def test_noise_on_the_way_up_is_seldom_taken_for_a_peak():
    outlooks = [project_wave(noisy(days, seed), 1) for days in (24, 28, 32) for seed in range(20)]
    assert sum(isinstance(outlook, Outlook) for outlook in outlooks) <= 3


def test_a_search_that_is_cut_short_is_refused(monkeypatch):
    monkeypatch.setattr(trust_region, "MAX_EVALUATIONS", 1)
    assert project_wave(noisy(60), 1) == Refusal("the fit did not converge")


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(0, 120), st.floats(0, 18), st.floats(0, 0.9), st.sampled_from([1, 7]))
@pytest.mark.filterwarnings("error")
def test_any_counts_give_ordered_finite_intervals_or_a_refusal(seed, length, log_scale, missing, period_days):
    rng = np.random.default_rng(seed)
    shape = np.exp(-(((np.arange(length) - rng.uniform(-20, 100)) / rng.uniform(1, 40)) ** 2))
    counts = rng.poisson(np.exp(log_scale) * shape * rng.gamma(5, 0.2, length)).astype(float)
    counts[rng.random(length) < missing] = np.nan
    outlook = project_wave(counts, period_days)
    if isinstance(outlook, Outlook):
        assert all(-1e15 < low <= mid <= high < 1e15 for low, mid, high in astuple(outlook))
        assert 0 <= outlook.peak_day.mid < outlook.end_day.mid
    else:
        assert outlook.reason


def test_the_forecaster_follows_the_latest_wave_down_and_declines_the_rest():
    earlier = noisy(100, curve=replace(CURVE, size=300_000))
    counts = np.array([np.concatenate([earlier, noisy(49)]), np.full(149, 50.0), np.full(149, np.nan)])
    panel = Panel.from_counts({"cases": counts}, dt.date(2024, 3, 3))
    context = Context(Targets.of(panel, ForecastSettings(days=14, weeks=2)))
    paths = RichardsForecaster().predict(FittedModel(), panel, context)["cases"]
    np.testing.assert_allclose(np.median(paths.values[0], axis=0), expected(63)[49:], rtol=0.3)
    assert np.isnan(paths.values[1:]).all()
    assert "have not risen" in paths.declined["R2"]
    assert "too few weeks" in paths.declined["R3"]


def test_a_waves_outlook_does_not_depend_on_those_fitted_with_it():
    waves = [noisy(days, seed) for seed, days in enumerate([10, 25, 60, 90, 47, 60, 33, 75])]
    together = project_waves(waves, 1)
    assert together == [project_wave(counts, 1) for counts in waves]
    assert {type(one) for one in together} == {Outlook, Refusal}


def test_the_search_finds_scipys_minima():
    times, random = np.linspace(0, 4, 30), np.random.default_rng(0)
    values = random.uniform(2, 9, (20, 1)) * np.exp(-random.uniform(0.2, 2, (20, 1)) * times)
    values += random.normal(0, 0.1, values.shape)

    def evaluate(problems, points):
        decay = np.exp(-points[:, 1:] * times)
        residuals = points[:, :1] * decay - values[problems]
        slopes = np.stack([decay, -points[:, :1] * times * decay], axis=1)
        information = slopes @ slopes.swapaxes(1, 2)
        return trust_region.Local((residuals**2).sum(1), (slopes * residuals[:, None]).sum(2), information)

    found = trust_region.minimise(evaluate, np.ones((20, 2)), tolerance=1e-12, first_radius=1)
    assert found.converged.all()
    for point, own in zip(found.points, values, strict=True):
        assert point == pytest.approx(curve_fit(lambda t, a, b: a * np.exp(-b * t), times, own)[0], rel=1e-4)
