"""Active, recovered and dead through the service, with notes and projections."""

import json

import duckdb
import pandas as pd
import pytest

from epitide.stages.ingest import ingest_source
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
