import datetime as dt
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide import api
from epitide.config.schema import ForecastSettings
from epitide.models.contract import Quantiles, Targets
from epitide.models.execution.plausibility import Course, failures
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasters.tree_support import load_library
from epitide.models.forecasting import ForecastStep, Setup
from epitide.models.history import NORMAL_QUANTILES
from epitide.operations.health.status import read_status
from epitide.operations.notifications.notices import publication_notices
from epitide.operations.setup import add_source
from epitide.panel import Panel
from epitide.vocabulary import QUANTILE_COLUMNS
from tests.helpers import SETTINGS, TinyWorkspace, flat
from tests.models.test_forecasting import member

ORIGIN = dt.date(2024, 3, 3)


def weekly_ranges(forecasts):
    rows = forecasts[(forecasts["model"] == "ensemble") & (forecasts["period"] == "week")]
    rows = rows[rows["target_date"] >= rows["origin_date"]]
    return rows.pivot(index="target_date", columns="quantile", values="value")


def combined(history, weeks, kind="count"):
    """The ensemble of one member that forecasts `weeks`, [week, level], for two regions with this history."""
    panel = Panel.from_counts({"cases": [history, history]}, ORIGIN, "week")
    panel = replace(panel, signals={"cases": replace(panel.signals["cases"], kind=kind)})

    class Weekly(type(member("fixed", 0))):
        def predict(self, model, panel, context):
            return {"cases": Quantiles(np.empty((2, 0, 23)), np.broadcast_to(weeks, (2, 4, 23)))}

    made = ForecastStep([panel], Setup([Baseline(), Weekly()], rounds=False)).run({})
    rows = made.table[made.table["model"] == "ensemble"][QUANTILE_COLUMNS].to_numpy(float).reshape(2, 4, 23)
    return panel, rows, {problem.kind: problem.detail for problem in made.problems}


def spread(medians, sds):
    return np.array(medians, dtype=float)[:, None] * np.exp(np.outer(sds, NORMAL_QUANTILES))


def test_a_sensible_forecast_is_left_as_it_is():
    weeks = spread([900, 700, 400, 200], [0.1, 0.15, 0.2, 0.25])
    _, rows, problems = combined([100, 200, 400, 700, 1000, 1100], weeks)
    assert rows[0] == pytest.approx(weeks, rel=1e-4)
    assert not problems


@pytest.mark.parametrize(
    ("medians", "reason"),
    [([5000] * 4, "first median"), ([2] * 4, "first median"), ([200, 900, 5000, 40_000], "far above any on record")],
)
def test_a_wild_median_gives_way_to_the_baseline(medians, reason):
    _, rows, problems = combined([100, 110, 90, 105, 95, 100], spread(medians, [0.2] * 4))
    assert rows[0, :, 11].tolist() == [100] * 4
    assert reason in problems["fallback"]


def test_a_range_that_narrows_sharply_is_widened_about_its_median():
    _, rows, problems = combined([1000] * 8, spread([1000] * 4, [0.3, 0.8, 0.1, 0.1]))
    widths = np.log(rows[0, :, -2] / rows[0, :, 1])
    assert rows[0, :, 11] == pytest.approx(1000)
    assert widths[3] >= 0.49 * widths[1]
    assert "surer of a later period" in problems["model_note"]


@given(
    st.lists(st.integers(0, 3000), min_size=2, max_size=12),
    st.lists(st.floats(0, 1e5), min_size=4, max_size=4),
    st.lists(st.floats(0, 1.5), min_size=4, max_size=4),
    st.sampled_from(["count", "level", "rate"]),
)
def test_whatever_a_member_says_the_forecast_passes_the_checks(history, medians, sds, kind):
    panel, rows, _ = combined(history, spread(medians, sds), kind)
    course = Course.of(panel, panel.signals["cases"], Targets.of(panel, ForecastSettings()))
    failed = failures(Quantiles(rows[:, :0], rows), course)
    assert [reason for reason, flags in failed.items() if flags.any()] == []
    assert (np.diff(rows, axis=-1) >= 0).all()


@pytest.mark.parametrize("days", [5, 10, 17])
def test_a_step_from_nothing_may_last(days):
    counts = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=130 + days), "cases": [0] * 130 + [300] * days})
    ranges = weekly_ranges(api.forecast(counts, models=["autoregression", "boosted"]).forecasts)
    assert (ranges[0.025] <= 2100).all()
    assert (ranges[0.975] >= 2100).all()


def test_a_simulated_point_source_outbreak_may_die_away():
    days = np.arange(60)
    curve = np.round(60 * np.exp(-np.abs(days - 14) / np.where(days < 14, 2.5, 6)))
    counts = pd.DataFrame({"date": pd.date_range("2025-05-03", periods=60), "cases": curve})
    ranges = weekly_ranges(api.forecast(counts[:26], models=["autoregression", "boosted"]).forecasts)
    outcomes = counts.set_index("date")["cases"].rolling(7).sum()[ranges.index]
    assert outcomes[1:].between(ranges[0.025][1:], ranges[0.975][1:]).all()


@pytest.mark.slow
def test_the_hus_forecast_holds_the_outbreaks_end(tmp_path, real_data):
    path = real_data / "examples" / "hus_o104_linelist.csv"
    space = TinyWorkspace(tmp_path, "[training]\nfirst_run_replays = 0\nworkers = 1\n")
    layout = {"date": "dHosp", "as_of": "dReport", "region_name": "Germany", "signals": {"cases": {"count_rows": True}}}
    add_source(space, None, {"location": str(path), **layout})
    space = TinyWorkspace(tmp_path, space.config_file.read_text())
    space.now = 1100
    origin = (dt.date(2011, 6, 2) - dt.date(2024, 1, 7)).days
    space.run(origin)
    ranges = weekly_ranges(space.export("forecasts"))
    admitted = pd.read_csv(path, parse_dates=["dHosp"])["dHosp"]
    outcomes = [admitted.between(end - pd.Timedelta(days=6), end).sum() for end in pd.to_datetime(ranges.index)]
    assert (ranges[0.025] <= outcomes).all()
    assert (outcomes <= ranges[0.975]).all()


@pytest.mark.slow
def test_a_member_that_cannot_be_imported_is_a_warning_everywhere(tmp_path, monkeypatch):
    space = TinyWorkspace(tmp_path, SETTINGS.replace("models = []", 'models = ["boosted"]'))
    space.now = 70
    space.deliver(flat(20, range(70)))
    for module in ("lightgbm", "lightgbm.basic"):
        monkeypatch.setitem(sys.modules, module, None)
    load_library.cache_clear()
    published = space.run()
    [failure] = published.failed_models
    assert "boosted" in failure
    assert "lightgbm" in failure
    assert read_status(space).warnings[0].startswith(failure)
    assert failure in [notice.text for notice in publication_notices(space.job("daily").load(), published.batches)]
