"""Bounds, diseases and ratios, through the whole job."""

import pandas as pd
import pytest

from epitide import api
from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.config.sources import SourceSettings
from epitide.errors import InputError
from epitide.pipeline.indicators import indicators_of
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.reading import reading_digest
from tests.helpers import SETTINGS, TinyWorkspace, day

MEANINGS = {
    "cases": {},
    "flu": {"disease": "influenza"},
    "dengue": {"disease": "dengue"},
    "tests": {},
    "full": {"kind": "rate", "upper_bound": 100},
    "beds": {},
}


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    space = TinyWorkspace(tmp_path_factory.mktemp("meanings"), SETTINGS.replace("[]", '["renewal"]'))
    space.now, lines = 42, ["date," + ",".join(MEANINGS)]
    for number in range(42):
        count, full = round(200 * 1.03**number), 250 if number == 20 else min(60 + number + 3 * (number % 3), 99.5)
        lines.append(f"{day(number)},{count},{count},{count},{4 * count},{full},50")
    (space.root / "main.csv").write_text("\n".join(lines))
    signals = {name: {"column": name, **meaning} for name, meaning in MEANINGS.items()}
    space.declare("sources", "main", location="main.csv", date="date", region_name="A", signals=signals)
    space.declare("signals", "positivity", numerator="cases", denominator="tests")
    ingest_source(space, "main", space.today())
    space.run()
    return space


def ensemble(space, signal):
    return space.export("forecasts").query("model == 'ensemble' and signal == @signal")


@pytest.mark.slow
def test_each_disease_has_its_own_rt_or_none(ran):
    trends = indicators_of(ran.job("forecast").load(None)).trends.set_index("signal")
    assert trends.loc[["cases", "flu"], "rt"].tolist() == pytest.approx([1.145, 1.079], abs=0.01)
    assert trends.loc["dengue", ["rt", "rt_low", "rt_high", "rt_date"]].isna().all()
    assert trends.loc["dengue", "verdict"] == "rising"
    assert "Rt assumes 2.6 days" in (ran.published / "latest" / "data.html").read_text()


@pytest.mark.slow
def test_a_percentage_stays_within_its_bound(ran):
    assert ensemble(ran, "full")["value"].max() == 100
    assert ran.export("problems").query("kind == 'above_bound'")["signal"].tolist() == ["full"]


@pytest.mark.slow
def test_a_ratio_is_forecast_by_the_day_and_the_week(ran):
    medians = ensemble(ran, "positivity").query("quantile == 0.5")
    assert "Positivity (%)" in (ran.published / "latest" / "index.html").read_text()
    assert set(medians["period"]) == {"day", "week"}
    assert medians["value"].to_numpy() == pytest.approx(25, abs=0.1)


@pytest.mark.slow
def test_a_signal_without_a_kind_stays_a_count_with_a_warning(ran):
    assert ensemble(ran, "beds").query("quantile == 0.5 and period == 'week'")["value"].item() == pytest.approx(
        350, rel=0.03
    )
    assert ran.export("problems").query("kind == 'doubtful_kind'")["signal"].tolist() == ["beds"]


def test_each_virus_of_nhsn_has_its_own_interval():
    config = Config(presets={"nhsn": {}})
    diseases = [signal.own_disease(config.trend) for signal in load_catalog(config).signals.values()]
    assert [config.trend.interval_for(disease).mean_days for disease in diseases] == [4.7, 2.6, 7.5]


def source(**meaning):
    return SourceSettings(location="a", date="d", region="r", signals={"cases": {"column": "n", **meaning}})


def test_a_meaning_does_not_change_how_a_file_is_read():
    assert reading_digest(source(kind="rate", disease="rsv")) == reading_digest(source())


def test_a_ratio_needs_both_of_its_counts():
    with pytest.raises(InputError, match="no source gives a count 'tests'"):
        load_catalog(Config(sources={"a": source()}, signals={"p": {"numerator": "cases", "denominator": "tests"}}))


def test_the_python_api_takes_kinds():
    data = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=28), "visits": [0.3, 0.31, 0.29, 0.3] * 7})
    made = api.forecast(data, models=[], days=1, weeks=1, kinds={"visits": "rate"}).forecasts
    assert made.query("quantile == 0.5")["value"].to_numpy() == pytest.approx(0.3, abs=0.02)
