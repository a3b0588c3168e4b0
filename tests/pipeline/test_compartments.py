"""Active, recovered and dead through the service, with notes and projections."""

import json

import duckdb
import numpy as np
import pandas as pd
import pytest

from epitide.errors import InputError
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from tests.helpers import TinyWorkspace, day

SETTINGS = '[training]\nworkers = 1\n[forecast]\nmodels = ["sird", "arima_sird"]\n'


def workspace_with(folder, settings, cumulative=True, **series):
    """One region, A, whose series start on day 0 and are all delivered on day 42."""
    workspace = TinyWorkspace(folder, SETTINGS + settings)
    workspace.now = 42
    table = pd.DataFrame(series)
    table.assign(region="A", date=[day(number) for number in table.index]).to_csv(folder / "main.csv", index=False)
    signals = {name: {"column": name, "cumulative": cumulative} for name in series}
    workspace.declare("sources", "main", location="main.csv", date="date", region="region", signals=signals)
    ingest_source(workspace, "main", day(42))
    return workspace


def totals(opening, daily):
    return [opening + daily * number for number in range(42)]


@pytest.fixture(scope="module")
def nine_months(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nine_months")
    workspace = workspace_with(folder, "days = 274\nweeks = 39\n", cases=totals(1000, 100))
    workspace.run()
    return workspace


def test_inferred_recoveries_are_noted_once_for_all_the_models_that_infer_them(nine_months):
    notes = nine_months.export("problems").query("kind == 'model_note'")
    assert notes[["region", "signal", "detail"]].to_numpy().tolist() == [
        [
            "A",
            "cases",
            "In the forecast by sird and arima_sird, recoveries are not reported, "
            "so they are inferred from a mean infectious period of 14 days.",
        ]
    ]


def test_targets_beyond_eight_weeks_are_marked_as_a_projection_everywhere(nine_months):
    with duckdb.connect(nine_months.latest / "epitide.duckdb", read_only=True) as snapshot:
        queried = snapshot.sql("FROM forecasts").df()
    exported = [nine_months.export("forecasts"), nine_months.export("forecasts", as_of=42)]
    for table in (*exported, pd.read_csv(nine_months.latest / "forecasts.csv"), queried):
        medians = table.query("model == 'ensemble' and quantile == 0.5").sort_values("target_date")
        assert medians.query("period == 'day'")["projection"].tolist() == [False] * 56 + [True] * 218
        assert medians.query("period == 'week'")["projection"].tolist() == [False] * 8 + [True] * 31
        assert medians.query("period == 'day'")["value"].to_numpy() == pytest.approx(100, rel=0.01)
    manifest = json.loads((nine_months.latest / "manifest.json").read_text())
    assert manifest["projection"] == {"first_target_date": str(day(98)), "last_target_date": str(day(315))}


ALL_FOUR = "days = 7\nweeks = 1\n[signals.recovered]\nforecast = true\n[signals.active]\nforecast = true\n"


def active_of(workspace):
    data = KnownData(workspace, choose_vantage(workspace, day(42)))
    problems = {problem.kind: problem for problem in data.problems if problem.signal == "active"}
    return data.panels[0].signals["active"].values[0], problems


def test_derived_active_cases_are_forecast_and_scored_with_the_other_compartments(tmp_path):
    series = {"cases": totals(5000, 100), "recovered": totals(3500, 95), "deaths": totals(100, 5)}
    workspace = workspace_with(tmp_path, ALL_FOUR, **series)
    workspace.run(origin=35)
    medians = workspace.export("forecasts").query("model == 'sird' and quantile == 0.5 and period == 'day'")
    expected = {"active": 1400, "cases": 100, "deaths": 5, "recovered": 95}
    assert medians.groupby("signal")["value"].mean().to_dict() == pytest.approx(expected, rel=1e-3)
    scores = workspace.export("scores").query("model == 'ensemble' and signal == 'active'")
    assert scores["observed"][scores["origin_date"].dt.date == day(35)].tolist() == [1400] * 8
    assert json.loads((workspace.latest / "manifest.json").read_text())["projection"] is None


def test_active_cases_end_where_recoveries_are_discontinued(tmp_path):
    recovered = totals(3500, 90)[:30] + [0] * 12
    active, problems = active_of(workspace_with(tmp_path, ALL_FOUR, cases=totals(5000, 100), recovered=recovered))
    np.testing.assert_array_equal(active, [np.nan, *range(1510, 1800, 10), *[np.nan] * 12])
    assert list(problems) == ["derived"]


def test_a_total_that_restarts_does_not_move_the_active_cases_that_are_scored(tmp_path):
    recovered = totals(3500, 100)[:30] + totals(10, 100)[:12]
    workspace = workspace_with(tmp_path, ALL_FOUR, cases=totals(5000, 100), recovered=recovered)
    truths = KnownData(workspace, choose_vantage(workspace, day(42))).truths(day(29))
    # The recoveries of the day of the restart are unknown.
    assert truths.query("signal == 'active' and period == 'day'")["observed"].tolist() == [1500] + [1600] * 11


def test_active_cases_below_zero_are_unknown_and_reported(tmp_path):
    series = {"cases": [100] * 42, "recovered": [90] * 20 + [120] * 22}
    active, problems = active_of(workspace_with(tmp_path, ALL_FOUR, cumulative=False, **series))
    np.testing.assert_array_equal(active[28:32], [20, 0, np.nan, np.nan])
    assert problems["negative_value"].date == day(30)


def test_active_cases_cannot_be_derived_without_recoveries(tmp_path):
    with pytest.raises(InputError, match="needs counts of 'cases' and 'recovered'"):
        workspace_with(tmp_path, "[signals.active]\nforecast = true\n", cases=totals(0, 10))
