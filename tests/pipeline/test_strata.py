"""Age groups and a long table of diseases, through the whole job."""

import json

import numpy as np
import pandas as pd
import pytest

from epitide import api
from epitide.operations.exports.submission import prepare_submission
from epitide.operations.exports.tables import EXPORTS
from epitide.operations.maintenance.reproduction import reproduce
from epitide.operations.setup import long_table_signals
from epitide.pipeline.ingest import ingest_source
from epitide.strata import SEPARATOR
from tests.helpers import SETTINGS, TinyWorkspace, day

pytestmark = pytest.mark.slow

SIZES = {"flu": 1000, "rsv": 200, "measles": 40, "mumps": 8}
THRESHOLD = '[[thresholds]]\nname = "Any"\nsignal = "flu"\nabove = 1\n'


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    settings = SETTINGS.replace("models = []", 'models = ["autoregression"]') + THRESHOLD
    space = TinyWorkspace(tmp_path_factory.mktemp("strata"), settings)
    keys = [[day(7 * week + 6) for week in range(12)], ["A", "B"], ["young", "old"], SIZES]
    rows = pd.MultiIndex.from_product(keys, names=["date", "region", "age", "disease"]).to_frame()
    rows.assign(n=np.random.default_rng(0).poisson(rows["disease"].map(SIZES))).to_csv(
        space.root / "s.csv", index=False
    )
    source = {"location": str(space.root / "s.csv"), "date": "date", "region": "region", "stratum": "age"}
    source |= {"signals_from": "disease", "total": "Land"}
    space.declare("sources", "main", **source, signals=long_table_signals(space, source, {"column": "n"}))
    space.now = 84
    ingest_source(space, "main", space.today())
    space.run(77)
    space.run()
    space.run(regions=["A"])
    return space


def test_every_stratum_of_every_disease_is_forecast_at_its_own_size(space):
    forecasts = api.open_workspace(space.root).table("forecasts").query("model == 'ensemble' and quantile == 0.5")
    medians = forecasts.groupby(["signal", "region", "stratum"])["value"].first()
    assert len(medians) == len(SIZES) * 3 * 3
    for disease, size in SIZES.items():
        assert medians[disease, "B", "old"] == pytest.approx(size, rel=0.5)
    assert medians["flu", "Land", "all"] == pytest.approx(medians["flu"][["A", "B"]][:, "all"].sum(), rel=1e-3)


def test_a_regions_total_is_exported_after_its_strata(space):
    last = space.export("observations").drop_duplicates(["region", "signal", "date"], keep="last")
    assert set(last["stratum"]) == {"all"}


def test_every_table_ends_with_the_stratum_and_has_no_key(space):
    tables = [api.open_workspace(space.root).table(name) for name in EXPORTS]
    for table in [*tables, *map(pd.read_parquet, space.latest.glob("*.parquet"))]:
        if "region" in table:
            assert table.columns[-1] == "stratum"
            assert SEPARATOR not in table.to_csv()
    for file in (file for kind in ("csv", "json", "html", "js") for file in space.latest.glob(f"**/*.{kind}")):
        if file.parent.name != "assets":
            text = file.read_text()
            assert SEPARATOR not in text, file
            assert json.dumps(SEPARATOR).strip('"') not in text, file


def test_headlines_thresholds_and_hubs_are_about_totals(space):
    assert "in any of 2 regions" in (space.latest / "index.html").read_text()
    assert set(pd.read_parquet(space.latest / "crossings.parquet")["stratum"]) == {"all"}
    space.declare("hubverse", "targets", flu="wk inc flu")
    rows = prepare_submission(space, None, None).rows
    assert not rows.duplicated(["location", "horizon", "output_type_id"]).any()


def test_the_publication_is_reproduced(space):
    found = reproduce(space)
    assert found.quantiles
    assert not found.differing
