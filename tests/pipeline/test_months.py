"""Simulated monthly data, through the whole job."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from epitide import api, track_record
from epitide.config.schema import Config
from epitide.periods import Calendar
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.origins import backtest_vantages
from epitide.quality.prepare import Delivered, Prepared
from epitide.tables import REGIONS, conform
from epitide.vocabulary import Vantage
from tests.helpers import TinyWorkspace

ORIGIN = dt.date(2020, 1, 1)
TARGETS = ["2020-01-31", "2020-02-29", "2020-03-31"]
SETTINGS = """
[training]
workers = 1
first_run_replays = 2
[publishing]
diagnosed_series = 0
[sources.main]
location = "main.csv"
date = "date"
region = "region"
signals = { cases.column = "cases", temperature.column = "temperature" }
[signals.temperature]
kind = "rate"
forecast = false
[[thresholds]]
signal = "cases"
above = 1
"""


def simulated(months, regions="AB"):
    """Cases peak at 200 in March, and are lowest, at 4, in September."""
    dates = pd.date_range(end=ORIGIN, periods=months, freq="ME")
    season, rng = np.cos(2 * np.pi * (dates.month.to_numpy() - 3) / 12), np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame({"date": dates, "region": region, "cases": rng.poisson(28 * np.exp(2 * season))}).assign(
            temperature=(-10 * season + rng.normal(size=months)).round(1)
        )
        for region in regions
    )


def days_of(column):
    return sorted(set(pd.to_datetime(column).dt.strftime("%Y-%m-%d")))


@pytest.mark.parametrize(
    ("calendar", "first", "last"),
    [
        (Calendar("day"), "2024-02-07", "2024-02-07"),
        (Calendar("week", 5), "2024-02-04", "2024-02-10"),
        (Calendar("month"), "2024-02-01", "2024-02-29"),
    ],
)
def test_a_calendar_finds_the_period_of_a_day(calendar, first, last):
    position = calendar.position(np.datetime64("2024-02-07"))
    assert (str(calendar.first_day(position)), str(calendar.last_day(position))) == (first, last)


def test_the_track_record_takes_one_origin_a_month_for_three_years():
    earlier = [day.date() for day in pd.date_range("2015-01-01", "2019-06-30")]
    firsts = [day.date() for day in pd.date_range("2017-01-01", "2019-06-01", freq="MS")]
    assert track_record.recorded_origins(earlier, ORIGIN, has_months=True) == firsts
    assert track_record.recorded_origins(earlier, ORIGIN) == []


def test_peaks_and_zeros_stand_and_daily_covariates_become_months():
    cases = [40, 50, 45, 0, 50, 40, 900, 45, 50, 40, 45, 50]
    days = pd.date_range("2019-01-01", "2019-12-31")
    series = {
        "cases": ("month", days[days.is_month_end], cases),
        "tests": ("day", days, 1),
        "temperature": ("day", days, -days.day),
    }
    rows = (
        pd.concat(
            pd.DataFrame(
                {
                    "signal": name,
                    "period": period,
                    "date": dates,
                    "value": np.asarray(values, float) * np.ones(len(dates)),
                }
            )
            for name, (period, dates, values) in series.items()
        )
        .assign(region="A", source="main", as_of=pd.Timestamp(ORIGIN))
        .reset_index(drop=True)
    )
    columns = {name: {"column": name} for name in series}
    config = Config.model_validate(
        {
            "sources": {"main": {"location": "main.csv", "date": "date", "region_name": "A", "signals": columns}},
            "signals": {"temperature": {"kind": "rate", "forecast": False}},
        }
    )
    versions = pd.concat([rows[:1].assign(value=30.0, as_of=pd.Timestamp("2019-02-01")), rows[:1]])
    regions = conform(pd.DataFrame({"region": ["A"], "aggregate": False}), REGIONS)
    prepared = Prepared(Delivered(rows, versions, regions), config, Vantage(ORIGIN, ORIGIN))
    [panel], [problem] = prepared.panels, prepared.problems
    assert "not corrected for late reports" in problem.detail
    assert panel.signals["cases"].values[0].tolist() == cases
    assert panel.signals["tests"].values[0, :3].tolist() == [31, 28, 31]
    assert panel.signals["temperature"].values[0, :3].tolist() == [-16, -14.5, -16]


@pytest.mark.parametrize("months", [3, 18, 60])
def test_one_region_is_forecast_however_short_its_history(months):
    made = api.forecast(simulated(months, "A").drop(columns="temperature"))
    assert days_of(made.forecasts["target_date"]) == TARGETS
    assert not made.forecasts["projection"].any()
    assert not made.problems["kind"].str.startswith("model_").any()
    assert ("fallback" in set(made.problems["kind"])) == (months == 3)
    if months == 60:
        medians = made.forecasts.query("model == 'ensemble' and quantile == 0.5").sort_values("target_date")
        assert 150 < medians["value"].iloc[-1] < 270


@pytest.mark.slow
def test_months_are_forecast_scored_and_published(tmp_path):
    space = TinyWorkspace(tmp_path, SETTINGS)
    space.today = lambda: ORIGIN
    simulated(48).to_csv(tmp_path / "main.csv", index=False)
    ingest_source(space, "main", ORIGIN)
    page = space.run().page

    assert days_of(space.export("forecasts")["target_date"]) == TARGETS
    scores = space.export("scores")
    assert (set(scores["period"]), days_of(scores["origin_date"])) == ({"month"}, ["2019-11-01", "2019-12-01"])
    assert days_of(pd.read_parquet(page.parent / "crossings.parquet")["target_date"]) == TARGETS
    assert set(space.export("trends")["verdict"]) <= {"rising", "likely rising"}
    assert not {"negative_value", "model_failed", "detection_failed"} & set(space.export("problems")["kind"])
    assert "March 2020" in page.read_text()
    origins = [vantage.origin for vantage in backtest_vantages(space, dt.date(2019, 8, 15), None, 60, ())]
    assert origins == [dt.date(2019, 9, 1), dt.date(2019, 11, 1)]
