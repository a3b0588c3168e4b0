import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epitide import tables
from epitide.config.base import parse_settings
from epitide.config.estimates import DISEASES, TrendSettings
from epitide.errors import InputError
from epitide.models.detection.trend import estimate_trends, rt_history
from epitide.models.detection.trend.growth import reproduction_number
from epitide.models.simulation import simulate
from epitide.panel import Panel

ORIGIN = dt.date(2024, 3, 3)
SETTINGS = TrendSettings()
WEEKDAYS = np.array([0.0, 1.8, 1.4, 1.2, 1.1, 1.0, 0.5])


def steady(rate, last=10_000, days=140):
    return last * np.exp(rate * np.arange(1 - days, 1)) * np.resize(WEEKDAYS, days)


def panel_of(counts, period="day", **signal):
    panel = Panel.from_counts({"cases": counts}, ORIGIN, period)
    return replace(panel, signals={"cases": replace(panel.signals["cases"], **signal)})


def trends_of(counts, period="day", **signal):
    return estimate_trends(panel_of(counts, period, **signal), SETTINGS)


@pytest.mark.parametrize("period", ["day", "week"])
def test_steady_growth_gives_its_rate_times_and_dates(period):
    counts = np.array([steady(np.log(2) / 10), steady(-np.log(2) / 20), steady(0)])
    table = trends_of(counts if period == "day" else counts.reshape(3, -1, 7).sum(axis=2), period)
    assert table.dtypes.equals(tables.empty(tables.TRENDS).dtypes)
    assert list(table["verdict"]) == ["rising", "falling", "flat"]
    np.testing.assert_allclose(table["doubling_days"][:2], [10, np.nan], rtol=1e-3)
    np.testing.assert_allclose(table["halving_days"][:2], [np.nan, 20], rtol=1e-3)
    np.testing.assert_allclose(table["rt"], [1.359, 0.845, 1], atol=1e-3)
    np.testing.assert_allclose(table["growth_probability"], [1, 0, 0.5], atol=0.01)
    assert table["doubling_days_low"][0] < 10 < table["doubling_days_high"][0]
    assert table["halving_days_low"][1] < 20 < table["halving_days_high"][1]
    assert set(table["date"]) == {pd.Timestamp("2024-02-24")}
    assert set(table["rt_date"]) == {pd.Timestamp("2024-02-28")}
    assert table["reason"].isna().all()


@pytest.mark.parametrize("interval", DISEASES.values())
@pytest.mark.parametrize("rate", [-0.08, 0.15])
def test_rt_solves_the_renewal_equation(interval, rate):
    mean, sd = interval
    lags = np.arange(0.005, 150, 0.01)
    infectious = 0.01 * stats.gamma.pdf(lags, (mean / sd) ** 2, scale=sd**2 / mean) @ np.exp(-rate * lags)
    assert reproduction_number(np.array(rate), interval) * infectious == pytest.approx(1, abs=1e-4)


def test_verdicts_follow_the_probability_of_growth():
    table = trends_of([steady(rate, last=20) for rate in (0.05, 0.02, 0.002, -0.02, -0.05)])
    assert list(table["verdict"]) == ["rising", "likely rising", "flat", "likely falling", "falling"]
    assert list(table["doubling_days_high"].notna()) == [True, False, False, False, False]


def test_small_counts_are_compared_over_a_longer_span_which_the_row_states():
    weeks = np.array([5, 19, 10, 20, 13, 19, 31, 13])
    table = trends_of([weeks, 10 * weeks], "week")
    assert table["span_days"].tolist() == [14, 7]
    assert table["growth_rate"].tolist() == pytest.approx([np.log(44 / 32) / 14, np.log(13 / 31) / 7], rel=0.02)


def test_gaps_do_not_pass_for_a_trend_and_a_late_series_keeps_its_own_date():
    counts = np.tile(steady(0.03), (3, 1))
    counts[0, [-6, -12]] = counts[1, -3:] = counts[2, -14:-7] = np.nan
    table = trends_of(counts)
    np.testing.assert_allclose(table["growth_rate"], 0.03, atol=1e-4)
    assert list(table["date"].dt.day) == [24, 21, 17]


def test_each_series_without_an_estimate_says_why():
    counts = np.tile(steady(0), (5, 1))
    counts[0] = counts[1, -22:] = counts[2, :-9] = np.nan
    counts[3] = np.arange(140) % 7 == 0
    counts[4] = np.repeat(np.resize([3000, 3000, 300, 300], 20), 7)
    table = trends_of(counts)
    assert set(table["verdict"]) == {"not estimable"}
    assert list(table["reason"]) == [
        "has no reports",
        "has no report since 2024-02-09",
        "needs reports for most of the last 14 days",
        "needs a recent total of 12, has 4",
        "is too noisy: it could be doubling or halving each week",
    ]
    assert table.drop(columns=["region", "signal", "verdict", "reason"]).isna().all(axis=None)


def test_a_nowcast_widens_the_interval_by_its_own_error():
    counts = np.full((2, 140), 1e6)
    sd = np.zeros_like(counts)
    sd[1, -7:] = 0.3
    table = trends_of(counts, nowcast_sd=sd)
    assert table["growth_rate_high"][0] < 0.015
    assert table["growth_rate_high"][1] == pytest.approx(1.645 * 0.3 / 7, rel=0.03)


def test_only_counts_that_are_forecast_get_a_row():
    counts = [steady(0), steady(0)]
    assert list(trends_of(counts, forecast=np.array([False, True]))["region"]) == ["R2"]
    assert trends_of(counts, kind="level").empty


@pytest.mark.parametrize("dispersion", [3, 30])
def test_an_overdispersed_flat_series_is_seldom_said_to_move(dispersion):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(dispersion, steady(0, last=300) / dispersion, (600, 140)))
    assert 0.05 < trends_of(counts)["verdict"].isin(["rising", "falling"]).mean() < 0.14


def test_the_history_covers_a_simulated_rt():
    simulation = simulate(ORIGIN - dt.timedelta(days=1), regions=30, days=300)
    panel = panel_of(simulation.final["cases"])
    history = rt_history(panel, "cases", TrendSettings(generation_mean_days=5, generation_sd_days=2), 200)
    planted, known = simulation.rt[:, -200:], np.isfinite(history.mid)
    assert known.mean() > 0.8
    assert 0.85 < ((history.low <= planted) & (planted <= history.high))[known].mean() < 0.97


@pytest.mark.parametrize(("period", "means"), [("day", [[200], [1]]), ("week", [[1400], [7]])])
def test_the_history_ends_with_the_table(period, means):
    panel = panel_of(np.random.default_rng(1).poisson(means, (2, 300)), period)
    history = rt_history(panel, "cases", SETTINGS, 30)
    for row, trend in estimate_trends(panel, SETTINGS).iterrows():
        at = np.searchsorted(history.dates, trend["rt_date"].to_datetime64())
        found = [history.low[row, at], history.mid[row, at], history.high[row, at]]
        np.testing.assert_allclose(found, trend[["rt_low", "rt", "rt_high"]].astype(float))
        assert np.isnan(history.mid[row, at + 1 :]).all()


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("length", [1, 3, 15, 60])
@pytest.mark.parametrize("disease", ["influenza", "measles"])
def test_any_gaps_give_ordered_figures_or_a_reason(period, length, disease):
    rng = np.random.default_rng(length)
    counts = rng.poisson(10 ** rng.uniform(-2, 5, (80, 1)), (80, length)).astype(float)
    counts[rng.random(counts.shape) < rng.random((80, 1))] = np.nan
    panel, settings = panel_of(counts, period), TrendSettings(disease=disease)
    table = estimate_trends(panel, settings)
    ordered = (table["rt_low"] <= table["rt"]) & (table["rt"] < table["rt_high"])
    assert ordered.equals(table["reason"].isna())
    assert ordered.equals(table["verdict"] != "not estimable")
    history = rt_history(panel, "cases", settings, 20)
    assert history.mid.shape == (80, min(length, 20))
    np.testing.assert_array_equal(history.low < history.high, np.isfinite(history.mid))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"disease": "measels"}, "unknown disease 'measels'.*measles"),
        ({"generation_mean_days": 5}, "set both"),
        ({"generation_mean_days": 5, "generation_sd_days": 6}, r"at most generation_mean_days \(5\)"),
    ],
)
def test_a_mistaken_generation_interval_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        parse_settings(TrendSettings, keys, "[trend]")
