"""Periods that have ended without a report, and rates in any unit. The data is simulated."""

import datetime as dt
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

from epitide.config.schema import Config, ForecastSettings
from epitide.models.contract import Forecaster, Points
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasting import ForecastStep, Setup
from epitide.panel import Panel
from epitide.vocabulary import QUANTILE_COLUMNS

ORIGIN = dt.date(2024, 9, 1)  # A Sunday, so it opens a week and a month.
SHORT = ForecastSettings(days=2, weeks=2, months=2)


class Unaware(Forecaster):
    name: ClassVar[str] = "unaware"

    def predict(self, model, panel, context):
        assert context.targets.weeks[0] >= np.datetime64(panel.origin)
        return {"cases": Points(np.full((len(panel.regions), len(context.targets.steps)), 130.0))}


def behind(period, *missing):
    counts = np.full((len(missing), 42), 100.0)
    for row, periods in enumerate(missing):
        counts[row, 42 - periods :] = np.nan
    return Panel.from_counts({"cases": counts}, ORIGIN, period)


def forecast(panel, *members, **setup):
    made = ForecastStep([panel], Setup([Baseline(), *members], forecast=SHORT, **setup)).run({})
    assert not [problem for problem in made.problems if problem.kind == "model_failed"]
    return made.table


def targets(table, region, period, model="ensemble"):
    rows = table[(table["model"] == model) & (table["region"] == region) & (table["period"] == period)]
    return dict(zip(rows["horizon"], rows["target_date"].dt.strftime("%m-%d"), strict=True))


@pytest.mark.parametrize(
    ("period", "dates"),
    [
        ("day", ["08-30", "08-31", "09-01", "09-02"]),
        ("week", ["08-24", "08-31", "09-07", "09-14"]),
        ("month", ["07-31", "08-31", "09-30", "10-31"]),
    ],
)
def test_each_series_is_estimated_from_its_own_last_report(period, dates):
    table = forecast(behind(period, 0, 1, 2))
    for missing, region in enumerate(["R1", "R2", "R3"]):
        assert targets(table, region, period) == dict(zip(range(1 - missing, 3), dates[2 - missing :], strict=True))
    assert table.query("period == @period")["q500"].to_numpy() == pytest.approx(100, rel=0.02)


def test_an_ended_week_of_days_holds_the_days_that_were_reported():
    weeks = forecast(behind("day", 0, 2)).query("model == 'ensemble' and period == 'week' and horizon <= 0")
    assert weeks[["region", "horizon"]].to_numpy().tolist() == [["R2", 0]]
    assert weeks["q500"].item() == pytest.approx(700, rel=0.02)
    assert weeks["q010"].item() >= 500


def test_a_plug_in_that_knows_nothing_of_them_leaves_them_to_the_baseline():
    table = forecast(behind("week", 1), Unaware())
    assert list(targets(table, "R1", "week", "unaware")) == [1, 2]
    assert table.query("model == 'ensemble'")["q500"].tolist() == pytest.approx([100, 130, 130], rel=0.02)


def test_they_are_left_out_to_reproduce_an_earlier_release():
    assert list(targets(forecast(behind("week", 2), estimates_ended=False), "R1", "week")) == [1, 2]


def rates_forecast(factors):
    rng = np.random.default_rng(0)
    rates = rng.poisson(200 * np.exp(np.sin(np.arange(40) / 5 + rng.random((3, 1))))) / 70 * np.array(factors)[:, None]
    rates[0, -1] = np.nan
    panel = Panel.from_counts({"ili": rates}, ORIGIN, "week")
    panel = replace(panel, signals={"ili": replace(panel.signals["ili"], kind="rate")})
    members = Setup.of(Config()).members
    table = forecast(panel, *members[1:]).set_index(["model", "region", "horizon"])[QUANTILE_COLUMNS]
    assert set(table.index.unique("model")) == {"ensemble", *(member.name for member in members)}
    return table.div(pd.Series(factors, panel.regions), axis=0, level="region")


@pytest.mark.slow
def test_rescaling_a_rate_rescales_its_forecast_and_nothing_else():
    """Every region by 1,000, and one of them by 1,000 more. Rounding may differ by a step."""
    pd.testing.assert_frame_equal(rates_forecast([1e3, 1e6, 1e3]), rates_forecast([1, 1, 1]), atol=0.011)
