"""The command that `add` proposes, on files of the kinds that users bring. Each expected value is the file's own."""

import shlex

import pandas as pd
import pytest

from epitide.config.catalog import load_catalog
from epitide.operations.exports.tables import EXPORTS
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.jobs import Request, unsupervised
from epitide.strata import key_of
from epitide.workspace import Workspace
from tests.helpers import SETTINGS

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(call, real_data, tmp_path):
    """Run the proposed command, with the answer to its question if it has one, and return the signals."""

    def run(file, place=None):
        code, out, _ = call("add", real_data / "examples" / file, "-w", tmp_path)
        assert (code, out.count("Put the answer")) == (0, place is not None)
        words = [place if word == "NAME" else word for word in shlex.split(out.splitlines()[-1])[1:]]
        assert call(*words)[0] == 0
        return load_catalog(Workspace(tmp_path).config).signals

    return run


def values(root, signal, date):
    rows = EXPORTS["observations"](Workspace(root), None)
    rows = rows[(rows["signal"] == signal) & (rows["date"] == pd.Timestamp(date))]
    return dict(zip(rows["region"], rows["value"], strict=True))


def test_german_influenza_by_age(follow, tmp_path):
    cases = follow("IfSG_Influenzafaelle.tsv")["cases"]
    assert (cases.kind, cases.disease) == ("count", "influenza")
    found = values(tmp_path, "cases", "2025-01-12")
    assert (found["Deutschland"], found[key_of("Deutschland", "60+")]) == (11729, 3629)
    assert 0 in values(tmp_path, "cases", "2024-07-14").values()


def test_viral_load_by_virus(follow, tmp_path):
    signals = follow("amelag_aggregierte_kurve.tsv", "Germany")
    assert [signal.kind for signal in signals.values()] == ["rate"] * 8
    assert values(tmp_path, "SARS-CoV-2", "2026-07-15") == {"Germany": 1857.92}


def test_a_long_table_of_outbreaks(follow, tmp_path):
    signals = follow("rki_labelled_outbreaks.csv")
    assert (len(signals), signals["measles"].disease, signals["Q fever"].disease) == (8, "measles", "Q fever")
    assert values(tmp_path, "Salmonella Oranienburg", "2001-10-21") == {"Germany": 14}


def test_states_across_the_columns_and_weeks_dated_on_mondays(follow, tmp_path):
    assert follow("salmonella_newport.csv")["cases"].disease == "salmonella"
    assert values(tmp_path, "cases", "2011-11-13")["Berlin"] == 7


def test_months_with_the_weather(follow, tmp_path):
    roles = {name: (signal.kind, signal.forecast) for name, signal in follow("vietnam_monthly.csv").items()}
    assert roles == {"cases": ("count", True), "rainfall": ("rate", False), "mean_temperature": ("rate", False)}
    assert values(tmp_path, "cases", "1994-03-31")["AN GIANG"] == 14


def test_seasons_across_the_columns(follow, tmp_path):
    assert follow("flucyl.csv", "Castilla y León")["incidence"].kind == "rate"
    assert values(tmp_path, "incidence", "2001-12-30") == {"Castilla y León": pytest.approx(39.2487, abs=1e-4)}
    assert values(tmp_path, "incidence", "2002-01-13") == {"Castilla y León": pytest.approx(562.5931, abs=1e-4)}


def test_italys_beds_are_forecast_as_a_level(call, real_data, tmp_path):
    (tmp_path / "epitide.toml").write_text(SETTINGS)
    options = "--date data --region denominazione_regione --signal beds=totale_ospedalizzati --where codice_regione=03"
    call("add", real_data / "upstream/italy/dpc-covid19-ita-regioni.csv", "-w", tmp_path, *options.split())
    job = start_job(Workspace(tmp_path), Request(job="daily"), unsupervised)
    made = job.daily()
    job.publish(made.data, made.batch)
    rows = EXPORTS["forecasts"](Workspace(tmp_path), None)
    week = rows.query("model == 'ensemble' and period == 'week' and quantile == 0.5")["value"].item()
    assert week == pytest.approx(742, rel=0.1)
