import pandas as pd
import pytest
from typer.testing import CliRunner

from epitide import api
from epitide.cli import app
from epitide.errors import InputError
from epitide.reports.site.drawing import read_script
from tests.helpers import SETTINGS, TinyWorkspace, flat

KEY = ["region", "stratum", "signal", "origin_date", "target_date", "period", "quantile"]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    space = TinyWorkspace(tmp_path_factory.mktemp("scenario"), SETTINGS.replace("weeks = 1", "weeks = 3"))
    space.deliver(flat(100, range(21), "AB"))
    space.declare("scenarios", "same", transmission=1)
    space.declare("occupancy", "ward", admissions="cases", stay_days=5, capacity=400)
    space.run()
    return space


def scenario(workspace, *arguments):
    result = CliRunner().invoke(app, ["scenario", *arguments, "-w", str(workspace.root)], catch_exceptions=False)
    workspace.__dict__.pop("config", None)
    return result


@pytest.mark.slow
def test_the_daily_run_publishes_no_change_as_the_forecast_and_scores_none_of_it(workspace):
    forecasts = workspace.export("forecasts").query("model == 'ensemble'")
    rows = api.open_workspace(workspace.root).table("scenarios").query("scenario == 'same'")
    usual = forecasts.astype(rows[KEY].dtypes).set_index(KEY)["value"]
    assert rows.set_index(KEY)["value"].to_dict() == usual.to_dict()
    published = pd.read_parquet(workspace.latest / "scenarios.parquet")
    assert published["value"].tolist() == rows["value"][rows["period"] == "week"].tolist()
    assert set(workspace.export("forecasts")["model"]) == {"baseline", "ensemble"}
    notes = read_script(workspace.latest / "data", "0-0")["notes"][0]
    assert notes["scenarios"][0]["sentence"] == "No change from 28 Jan to 17 Feb."
    assert "chance of exceeding 400 by then, first likely in the week to 3 Feb" in notes["beds"][0]["sentence"]


@pytest.mark.slow
def test_the_command_keeps_its_scenario_and_the_api_does_not(workspace):
    tried = api.open_workspace(workspace.root).scenario("tried", transmission=(0.5, 0.7), start="2024-01-30")
    output = scenario(workspace, "cut", "--transmission", "0.5-0.7", "--from", "2024-01-30").output
    assert "From 30 January 2024, transmission is 0.5 to 0.7 times" in output
    assert " fewer from 28 Jan to 17 Feb" in output
    assert list(workspace.config.scenarios) == ["same", "cut"]
    exported = workspace.export("scenario_effects").query("scenario == 'cut'")
    assert exported["averted"].tolist() == tried.scenario_effects["averted"].tolist()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--transmission", "-1"], "a factor lies from 0 to 10"),
        (["--transmission", "half"], "takes a factor"),
        (["--transmission", "0.5", "--from", "2023-01-01"], "Give it a later date"),
        ([], "There is no scenario 'bad'"),
    ],
)
def test_a_refused_scenario_leaves_the_config_alone(workspace, arguments, reason):
    before = workspace.config_file.read_text()
    with pytest.raises(InputError, match=reason):
        scenario(workspace, "bad", *arguments)
    assert workspace.config_file.read_text() == before


@pytest.mark.slow
def test_a_publication_that_hides_counts_has_no_projection(tmp_path):
    space = TinyWorkspace(
        tmp_path, SETTINGS + "[publishing]\nhide_counts_below = 5\n[scenarios.same]\ntransmission = 1\n"
    )
    space.deliver(flat(100, range(21)))
    space.run()
    assert not list(space.latest.glob("scenario*"))
    assert "no_projection" in pd.read_parquet(space.latest / "problems.parquet")["kind"].tolist()


def test_a_forecast_from_python_takes_scenarios():
    data = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=28), "cases": 100})
    result = api.forecast(data, models=[], scenarios={"cut": {"transmission": 0.5}})
    assert result.projection.scenario_effects["averted_pct"].between(40, 70).tolist() == [True]
