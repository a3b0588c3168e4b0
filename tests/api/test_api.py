import subprocess
import sys
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pandas as pd
import pytest

from epitide import api
from epitide.pipeline.ingest import ingest_source
from epitide.sources import fetch
from tests.helpers import TinyWorkspace, day, flat


def frame(days=42):
    dates = pd.date_range(day(0), periods=days)
    return pd.concat(
        pd.DataFrame({"date": dates, "region": code, "cases": size}) for code, size in [("01", 10), ("NA", 80)]
    )


def medians(result, model="ensemble"):
    rows = result.forecasts.query("model == @model and period == 'week' and quantile == 0.5")
    return dict(zip(rows["region"], rows["value"], strict=True))


class Fifty(api.Forecaster):
    name = "fifty"

    def predict(self, model, panel, context):
        path = np.full((len(panel.regions), len(context.targets.steps)), 50.0)
        return {signal: api.Points(path) for signal in self.signals(panel)}


def test_a_frame_is_forecast_from_the_day_after_its_last_value():
    result = api.forecast(frame(), models=[], weeks=1)
    assert medians(result) == {"01": 70, "NA": 560}
    assert set(result.forecasts["origin_date"]) == {pd.Timestamp(day(42))}


def test_rows_from_the_origin_on_change_nothing():
    spoiled = frame(60)
    spoiled.loc[spoiled["date"] >= pd.Timestamp(day(42)), "cases"] = 99_999
    with_later, without = (api.forecast(data, origin=str(day(42)), models=[]) for data in (spoiled, frame()))
    pd.testing.assert_frame_equal(with_later.forecasts, without.forecasts)


def test_running_totals_of_one_unnamed_region():
    totals = pd.DataFrame({"date": [str(day(number)) for number in range(42)], "deaths": np.arange(42) * 3})
    assert medians(api.forecast(totals, models=[], weeks=1, cumulative=True)) == {"all": 21}


def test_ones_own_forecaster_is_a_member():
    assert medians(api.forecast(frame(), models=[Fifty()], weeks=1)) == pytest.approx({"01": 350, "NA": 350}, rel=0.02)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (frame().drop(columns="date"), {}, "needs a `date` column"),
        (frame(), {"origin": "yesterday"}, "is not a date"),
        (frame(), {"origin": day(0)}, "nothing to forecast"),
        (frame(), {"weeks": 0}, "weeks"),
    ],
)
def test_a_mistake_is_named(data, options, message):
    with pytest.raises(api.InputError, match=message):
        api.forecast(data, models=[], **options)


def test_the_api_loads_neither_prefect_nor_duckdb():
    script = "import sys, epitide.api; print(*{'prefect', 'duckdb', 'torch'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_a_workspace_gives_its_tables_as_they_stood(tmp_path):
    space = TinyWorkspace(tmp_path)
    space.deliver(flat(5, range(20)), as_of=20)
    space.deliver(flat(6, range(21)))
    space.run()
    opened = api.open_workspace(tmp_path)
    assert set(opened.table("observations", as_of=str(day(20)))["value"]) == {5}
    assert set(opened.table("observations")["value"]) == {6}
    assert opened.table("forecasts")["target_date"].min() == pd.Timestamp(day(21))
    with pytest.raises(api.InputError, match="Did you mean 'scores'"):
        opened.table("score")


def test_a_source_from_another_package(tmp_path, monkeypatch):
    (tmp_path / "warehouse.py").write_text(
        "import pandas as pd\n"
        "def read():\n    return pd.DataFrame({'date': ['2024-01-07', '2024-01-08'],"
        "'region': '06', 'cases': [4, 9]})\n"
        "def broken():\n    raise TimeoutError('no answer')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    points = [EntryPoint(name, f"warehouse:{name}", fetch.ENTRY_POINT_GROUP) for name in ("read", "broken")]
    monkeypatch.setattr(fetch, "entry_points", lambda group: EntryPoints(points))
    space = TinyWorkspace(tmp_path / "workspace")
    for name in ("read", "broken"):
        layout = {"date": "date", "region": "region", "signals": {"cases": {"column": "cases"}}}
        space.declare("sources", name, location=f"plugin:{name}", **layout)
    assert [ingest_source(space, "read", day(21)).status for _ in range(2)] == ["accepted", "unchanged"]
    assert space.export("observations")[["region", "value"]].to_numpy().tolist() == [["06", 4], ["06", 9]]
    assert "TimeoutError: no answer" in str(ingest_source(space, "broken", day(21)).error)
