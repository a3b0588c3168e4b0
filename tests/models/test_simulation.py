import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epitide.errors import InputError
from epitide.models.simulation import simulate
from epitide.panel import weekday_of

LAST_DAY = dt.date(2024, 3, 10)
SIGNALS = ["cases", "deaths", "recovered", "tests", "vaccinated"]


@pytest.fixture(scope="module")
def simulation():
    return simulate(LAST_DAY)


def newest(simulation, signal):
    latest = simulation.reports.drop_duplicates(["region", "date"], keep="last")
    return latest.pivot(index="region", columns="date", values=signal).loc[simulation.regions.region].to_numpy()


def test_the_seed_decides_the_reports(simulation):
    assert simulate(LAST_DAY).reports.equals(simulation.reports)
    assert not simulate(LAST_DAY, seed=1).reports.equals(simulation.reports)


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), regions=st.integers(1, 12), days=st.integers(60, 300))
def test_reports_are_an_archive_that_settles_on_the_final_counts(seed, regions, days):
    simulation = simulate(LAST_DAY, seed, regions, days)
    reports = simulation.reports
    assert list(reports) == ["as_of", "date", "region", *SIGNALS]
    assert reports.as_of.max() == pd.Timestamp(2024, 3, 11)
    assert not reports.duplicated(["as_of", "date", "region"]).any()
    by_day = reports.groupby(["region", "date"])
    first = by_day.head(1)
    assert len(first) == regions * days
    assert (first.as_of - first.date == pd.Timedelta(days=1)).all()
    assert (by_day[SIGNALS].diff() != 0).any(axis=1).all()
    assert (reports[SIGNALS] >= 0).all(axis=None)
    for signal in SIGNALS:
        np.testing.assert_array_equal(newest(simulation, signal)[:, :-2], simulation.final[signal][:, :-2])


def test_the_newest_days_are_incomplete(simulation):
    share = newest(simulation, "cases").sum(axis=0) / simulation.final["cases"].sum(axis=0)
    assert share[-3:] == pytest.approx([1, 0.96, 0.88], abs=0.02)


def test_late_revisions_go_both_ways(simulation):
    reports = simulation.reports
    change = reports.groupby(["region", "date"])[SIGNALS].diff()[reports.as_of - reports.date > pd.Timedelta(days=3)]
    assert change.cases.min() < 0 < change.deaths.max()


def test_the_backlog_stands_out(simulation):
    backlog = simulation.faults.set_index("kind").loc["backlog"]
    row, day = np.unravel_index(
        np.where(simulation.expected_cases > 20, simulation.final["cases"] / simulation.expected_cases, 0).argmax(),
        simulation.rt.shape,
    )
    assert (simulation.regions.region[row], simulation.dates[day]) == (backlog.region, backlog.date)


def test_regions_end_in_different_phases(simulation):
    rt = simulation.rt[:, -1]
    assert (rt > 1.15).sum() >= 2
    assert (rt < 0.85).sum() >= 2
    assert (simulation.expected_cases[:, -1] < 0.1 * simulation.expected_cases.max(axis=1)).sum() >= 2


def test_expected_cases_peak_on_the_planted_dates(simulation):
    expected = pd.DataFrame(simulation.expected_cases.T, simulation.dates, simulation.regions.region)
    seen = simulation.waves[simulation.waves.peak_date <= pd.Timestamp(LAST_DAY)]
    assert seen.groupby("region").size().min() >= 2
    for wave in seen.itertuples():
        around = expected.loc[wave.start_date : wave.peak_date + pd.Timedelta(days=30), wave.region]
        assert abs((around.idxmax() - wave.peak_date).days) <= 1


def test_cases_dip_on_sundays_and_are_overdispersed(simulation):
    sundays = weekday_of(simulation.dates) == 6
    cases, expected = simulation.final["cases"][0, sundays], 0.75 * simulation.expected_cases[0, sundays]
    assert np.mean(cases / expected) == pytest.approx(1, abs=0.07)
    assert np.mean((cases - expected) ** 2 / expected) > 3


def test_other_signals_follow_cases(simulation):
    cases, deaths, recovered, tests, vaccinated = (simulation.final[signal][0] for signal in SIGNALS)

    def lag_of(signal):
        return max(range(1, 30), key=lambda lag: np.corrcoef(cases[:-lag], signal[lag:])[0, 1])

    assert 7 <= lag_of(recovered) <= lag_of(deaths) <= 21
    assert np.corrcoef(cases, tests)[0, 1] > 0.8
    assert (np.diff(vaccinated) >= 0).all()
    assert deaths[-150:].sum() / recovered[-150:].sum() < 0.75 * deaths[:150].sum() / recovered[:150].sum()


@pytest.mark.parametrize("size", [{"regions": 0}, {"days": 10}])
def test_too_small_a_simulation_is_refused(size):
    with pytest.raises(InputError, match="Cannot simulate"):
        simulate(LAST_DAY, **size)
