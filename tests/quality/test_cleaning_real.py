"""Known faults and known surges in the publishers' own files."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epitide.quality.cleaning.clean import clean
from tests.quality.blocks import block


def clean_table(counts, period="day"):
    """`counts` has a row for each date and a column for each region."""
    reported = block(counts.to_numpy().T, regions=list(counts), period=period)
    result = clean(replace(reported, dates=counts.index.to_numpy().astype("M8[D]")))
    kinds = {(problem.region, str(problem.date)): problem.kind for problem in result.problems}
    return pd.DataFrame(result.values.T, counts.index, counts.columns), kinds


@pytest.fixture(scope="module")
def jhu(real_data):
    table = pd.read_csv(real_data / "upstream/jhu/time_series_covid19_confirmed_global.csv", index_col=[0, 1, 2, 3])
    totals = table.groupby("Country/Region").sum().T
    return totals.set_axis(pd.to_datetime(totals.index, format="%m/%d/%y")).diff()


def test_every_country_keeps_its_total(jhu):
    values, _ = clean_table(jhu)
    assert values.min().min() == 0
    np.testing.assert_allclose(values.sum(), jhu.sum(), atol=1e-3)


@pytest.mark.parametrize(
    ("country", "date", "kind", "about"),
    [("Turkey", "2020-12-10", "backlog", 32_000), ("France", "2021-05-20", "correction", 14_000)],
)
def test_a_large_fault_is_found_that_morning_and_leaves_the_trend(jhu, country, date, kind, about):
    counts = jhu.loc[:date, [country]]
    values, kinds = clean_table(counts)
    assert kinds[country, date] == kind
    assert values[country].iloc[-1] == pytest.approx(about, rel=0.1)
    np.testing.assert_allclose(values[-15:-1], counts[-15:-1])


def test_omicron_is_no_backlog_on_any_morning(jhu):
    countries = ["Angola", "Argentina", "Australia", "India", "Ireland", "Philippines", "Spain", "Suriname", "US"]
    for morning in pd.date_range("2021-12-10", "2022-01-15"):
        _, kinds = clean_table(jhu.loc["2021-11-01":morning, countries])
        assert "backlog" not in kinds.values()


def test_a_total_of_deaths_that_is_zero_for_a_day(real_data):
    table = pd.read_csv(real_data / "upstream/east-java/data.csv").query("kabko == 'KAB. BLITAR'")
    totals = table.set_index(pd.to_datetime(table["date"], dayfirst=True))[["dead"]].asfreq("D").ffill()
    values, kinds = clean_table(totals.diff())
    assert kinds["dead", "2021-11-14"] == "glitch"
    assert values.loc["2021-11-14":"2021-11-15", "dead"].tolist() == [0, 0]


def test_weekly_counts_of_the_who(real_data):
    table = pd.read_csv(real_data / "upstream/who/WHO-COVID-19-global-data.csv", parse_dates=["Date_reported"])
    counts = table.pivot_table("New_cases", "Date_reported", "Country_code")[["BR", "CN", "PH", "US"]]
    values, kinds = clean_table(counts, "week")
    assert kinds["PH", "2023-08-20"] == "correction"
    assert kinds["US", "2023-05-21"] == "not_reporting"
    assert values.loc["2022-12-25", "CN"] == pytest.approx(40_475_477, rel=0.001)
