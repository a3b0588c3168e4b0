import datetime as dt
from dataclasses import replace

import numpy as np
from scipy.stats import kendalltau

from epitide.models.forecasters.papers.sird.covariates import covariates_of, kendall_matrix, screen
from epitide.models.forecasters.papers.sird.from_panel import from_panel
from epitide.panel import Panel


def prepared(cases, population, events=None, **signals):
    panel = Panel.from_counts({"cases": cases, **signals}, dt.date(2024, 3, 6), population=population)
    levels = {name: replace(signal, kind="level") for name, signal in panel.signals.items() if name == "vaccinated"}
    panel = replace(panel, signals={**panel.signals, **levels}, events=events or {})
    compartments = from_panel(panel, fewest_days=1).compartments
    return covariates_of(panel, compartments, future_days=2), compartments


def test_tau_matches_scipy_with_ties():
    columns = np.random.default_rng(0).integers(0, [2, 5, 100, 1], (60, 4)).astype(float)
    tau = kendall_matrix(columns)
    np.testing.assert_allclose(tau[:3, :3], [[kendalltau(a, b)[0] for a in columns.T[:3]] for b in columns.T[:3]])
    assert np.isnan(tau[3]).all()


def test_gaps_are_filled_from_earlier_days_alone():
    covariates, _ = prepared(
        np.zeros(6),
        [1000],
        events={"holiday": np.array([[0, 0, 0, 0, 0, 0, 1.0]])},
        tests=[np.nan, 10, np.nan, 30, 40, np.nan],
        vaccinated=[0, 100, np.nan, 500, np.nan, np.nan],
    )
    assert covariates.names == ("tests", "vaccinated", "holiday")
    np.testing.assert_allclose(covariates.past[0, :, 0], [0, 0.01, 0.01, 0.03, 0.04, 0.04])
    np.testing.assert_allclose(covariates.past[0, :, 1], [0, 100 / 1000, 100 / 900, 200 / 900, 0.4, 0.4])
    assert covariates.events[0, :, 0].tolist() == [0, 0, 0, 0, 0, 0, 1, 0]


def test_more_vaccinated_than_people_gives_a_rate_between_0_and_1():
    covariates, _ = prepared(np.zeros(4), [30_000], vaccinated=[20_000, 29_000, 31_000, 32_000])
    np.testing.assert_allclose(covariates.past[0, :, 0], [0, 0.9, 1, 0])


def test_screening_keeps_what_moves_with_the_epidemic_in_the_training_span():
    rng = np.random.default_rng(0)
    day = np.tile(np.arange(200), (5, 1))
    lockdown, later = (day // 20 % 2).astype(float), (day >= 150).astype(float)
    cases = rng.poisson(200 - 120 * lockdown + 500 * later).astype(float)
    events = {"lockdown": lockdown, "later": later, "chance": rng.integers(0, 2, day.shape).astype(float)}
    covariates, compartments = prepared(cases, [1e6] * 5, events, tests=10 * cases)
    screening = screen(covariates, compartments, training_days=150)
    assert screening.kept == ("tests", "lockdown")
    assert screening.tau.loc["lockdown", "beta"] < -0.5
    assert screening.tau.loc["later"].isna().all()
    assert "later" in screen(covariates, compartments, training_days=200).kept
    np.testing.assert_array_equal(covariates.only(screening.kept).events[:, :200, 0], lockdown)


def test_a_panel_without_covariates_keeps_none():
    covariates, compartments = prepared(np.ones(30), None)
    assert (covariates.past.shape, covariates.events.shape) == ((1, 30, 0), (1, 32, 0))
    assert screen(covariates, compartments, 30).kept == ()
