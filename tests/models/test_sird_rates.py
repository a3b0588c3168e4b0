"""Counts to rates and back, from arrays and from panels."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Targets
from epitide.models.forecasters.papers.sird.from_panel import from_panel, sird_signals
from epitide.models.forecasters.papers.sird.rates import Compartments, rebuild, to_rates
from epitide.panel import Panel

ORIGIN = dt.date(2024, 3, 6)


def clean_epidemics(seed):
    """[2, 3, day] small counts, which often leave nobody active and resolve on the day they are found."""
    rng = np.random.default_rng(seed)
    totals = np.zeros((3, 2, 3, 60))
    for day in range(1, 60):
        confirmed, recovered, dead = totals[..., day - 1]
        confirmed = confirmed + rng.poisson(rng.choice([0.1, 8]), confirmed.shape)
        leaving = rng.binomial((confirmed - recovered - dead).astype(int), 0.6)
        dying = rng.binomial(leaving, 0.2)
        totals[..., day] = confirmed, recovered + leaving - dying, dead + dying
    return Compartments.from_totals(*totals, population=[1_000, 5e6, np.nan])


def steady_panel(**changes):
    """Each day 100 cases, 98 recoveries and 2 deaths in each of two regions, of which nothing else is known."""
    counts = {name: np.full((2, 40), value) for name, value in (("cases", 100.0), ("recovered", 98.0), ("deaths", 2.0))}
    return Panel.from_counts(
        {name: values for name, values in (counts | changes).items() if values is not None}, ORIGIN
    )


def test_rates_follow_their_definition():
    rates = to_rates(Compartments.from_totals([200, 240], [80, 90], [20, 22], 1000))
    assert np.isnan(rates[0]).all()
    np.testing.assert_allclose(rates[1], [40 * 1000 / (800 * 100), 0.1, 0.02])


@pytest.mark.parametrize("seed", range(20))
def test_clean_counts_come_back_exactly(seed):
    counts = clean_epidemics(seed)
    assert (counts.active[..., 1:] == 0).any()
    rebuilt = rebuild(counts.between(0, 1), to_rates(counts)[..., 1:, :])
    np.testing.assert_allclose(rebuilt.counts, counts.counts[..., 1:, :], atol=1e-6)
    np.testing.assert_allclose(rebuilt.confirmed, counts.confirmed[..., 1:], atol=1e-4)


def test_rates_never_depend_on_later_days():
    counts = clean_epidemics(0)
    np.testing.assert_array_equal(to_rates(counts.between(0, 30)), to_rates(counts)[..., :30, :])


def test_a_downward_revision_is_no_flow():
    rates = to_rates(Compartments.from_totals([500, 540, 580, 430, 470], [0, 0, 500, 500, 490], [0] * 5, np.nan))
    np.testing.assert_allclose(rates[1:, 0], [40 / 500, 40 / 540, 0, 40], rtol=1e-6)
    np.testing.assert_allclose(rates[1:, 1], [0, 500 / 540, 0, 0])


@pytest.mark.parametrize("seed", range(5))
def test_any_rates_keep_every_person_and_empty_no_compartment_twice(seed):
    rates = np.random.default_rng(seed).normal([2, 0.3, 0.1], [3, 0.5, 0.2], (50, 40, 3))
    future = rebuild(Compartments.from_totals([100], [10], [1], 5000), rates)
    assert future.susceptible.min() == 0
    assert future.counts.min() >= 0
    assert np.diff(future.counts[..., 1:], axis=-2).min() >= 0
    np.testing.assert_allclose(future.susceptible + future.counts.sum(axis=-1), 5000)


def test_more_cases_than_people_leave_no_susceptibles_and_finite_rates():
    counts = Compartments.from_totals([29_000, 31_000, 32_000], [0] * 3, [0] * 3, 30_000)
    assert counts.susceptible.tolist() == [1000, 0, 0]
    assert to_rates(counts)[2, 0] == 0


def test_a_series_that_starts_in_mid_epidemic_opens_with_active_cases():
    history = from_panel(steady_panel())
    np.testing.assert_allclose(history.compartments.active, 1400)
    assert history.notes == history.declined == {}


@pytest.mark.parametrize("recovered", [None, np.zeros((2, 40))])
def test_absent_recoveries_are_inferred_with_a_note(recovered):
    history = from_panel(steady_panel(recovered=recovered), infectious_days=10)
    np.testing.assert_allclose(to_rates(history.compartments)[:, 1:, 1], 0.1)
    assert history.notes["R1"] == (
        "recoveries are not reported, so they are inferred from a mean infectious period of 10 days"
    )


def test_discontinued_recoveries_are_inferred_from_then_on():
    recovered = np.full((2, 40), 98.0)
    recovered[1, 30:] = np.nan
    history = from_panel(steady_panel(recovered=recovered))
    np.testing.assert_allclose(to_rates(history.compartments)[1, 28:32, 1], [0.07, 0.07, 1 / 14, 1 / 14])
    assert list(history.notes) == ["R2"]
    assert "not reported after 2024-02-24" in history.notes["R2"]


def test_reported_active_cases_are_kept_and_give_the_recoveries():
    panel = steady_panel(recovered=None, active=np.tile(500.0 + 10 * np.arange(40), (2, 1)))
    panel = replace(panel, signals={**panel.signals, "active": replace(panel.signals["active"], kind="level")})
    history = from_panel(panel)
    np.testing.assert_array_equal(history.compartments.active, panel.signals["active"].values)
    np.testing.assert_allclose(np.diff(history.compartments.recovered), 88)
    assert history.notes == {}
    assert sird_signals(panel) == ["cases", "deaths", "active"]


def test_each_region_is_forecast_from_its_own_last_day():
    cases = np.full((2, 40), 100.0)
    cases[1, -2:] = np.nan
    panel = steady_panel(cases=cases)
    history, targets = from_panel(panel), Targets.of(panel, ForecastSettings(days=4, weeks=1))
    assert history.days_to_forecast(panel, targets) == 6
    rates = np.zeros((2, 6, 3))
    rates[:, 0] = [0.1, 0.05, 0.01]
    predictions = history.predictions(rates, panel, targets)
    for signal, first_day in (("cases", 140), ("recovered", 70), ("deaths", 14)):
        expected = [[np.nan] * 3 + [first_day, 0, 0, 0], [np.nan, first_day, 0, 0, 0, 0, 0]]
        np.testing.assert_allclose(predictions[signal].values, expected, rtol=1e-5)


def test_short_and_long_silent_series_are_declined():
    cases = np.full((3, 100), 100.0)
    cases[0, :-4] = cases[1, 20:] = np.nan
    assert from_panel(Panel.from_counts({"cases": cases}, ORIGIN)).declined == {
        "R1": "needs 14 days of cases, has 4",
        "R2": "needs recent cases, has none since 2023-12-16",
    }
