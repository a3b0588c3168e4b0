"""Regions whose names are markup, a formula or a path, from a delivery to every published and exported file."""

import io

import duckdb
import pandas as pd
import pytest

from epitide.operations.exports.submission import prepare_submission, write_to_hub
from epitide.operations.exports.tables import EXPORTS
from epitide.pipeline.detect import detect_waves
from epitide.reports.exports.tables import write_csv
from epitide.reports.site.writing import PAGES
from tests.helpers import SETTINGS, TinyWorkspace
from tests.reports.sites import AWKWARD_NAMES, Site

IN_CSV = {"'=1+1" if name == "=1+1" else name for name in AWKWARD_NAMES}
# One delivery gives no nowcast, and five weeks no season.
WITHOUT_ROWS = {"nowcasts", "seasons", "peaks", "season_summaries", "season_scores"}


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    """Every region is in a wave, has a negative count, and has a forecast that was scored."""
    space = TinyWorkspace(tmp_path_factory.mktemp("awkward") / "workspace", SETTINGS.replace("[]", '["renewal"]'))
    space.declare("scenarios", "=1+1", transmission=0.8)
    space.declare("occupancy", "@ward", admissions="cases", stay_days=5)
    space.now = 35
    space.deliver([(name, n, -5 if n == 9 else round(50 * 1.05**n)) for name in AWKWARD_NAMES for n in range(35)])
    space.run(28)
    detect_waves(space.forecast())
    space.run()
    return space


def regions_in(file, column="region"):
    """Also checks that no cell of text starts a formula."""
    table = pd.read_csv(file)
    assert not any(isinstance(cell, str) and cell.startswith(tuple("=+-@")) for cell in table.to_numpy().ravel())
    return set(table[column].dropna()) if column in table else set()


def test_the_pages_give_them_as_text(space):
    site = Site(space.latest)
    assert not any("<script>alert" in site.page(page) for page in PAGES)
    assert set(site.columns["name"]) == set(AWKWARD_NAMES)
    assert all(name in site.text(page) for name in AWKWARD_NAMES for page in ("index", "briefing"))


def test_published_csv_is_defused_and_the_other_formats_are_exact(space):
    named = {path.stem: found for path in space.latest.glob("*.csv") if (found := regions_in(path))}
    assert named.keys() >= {"forecasts", "trends", "scores", "problems", "recent", "rises", "waves"}
    with duckdb.connect(space.latest / "epitide.duckdb", read_only=True) as snapshot:
        for name, found in named.items():
            assert found == IN_CSV
            for table in (pd.read_parquet(space.latest / f"{name}.parquet"), snapshot.table(name).df()):
                assert set(table["region"].dropna()) == set(AWKWARD_NAMES)


@pytest.mark.parametrize("table", [name for name in EXPORTS if name not in WITHOUT_ROWS])
def test_an_export_is_defused(space, table):
    rows, file = space.export(table), io.BytesIO()
    write_csv(rows, file)
    assert len(rows)
    # Weights and deliveries are shared by all regions, so they name none.
    assert regions_in(io.BytesIO(file.getvalue())) == (set() if table in ("weights", "deliveries") else IN_CSV)


def test_a_submission_is_defused(space, tmp_path):
    submission, metadata = write_to_hub(prepare_submission(space, None, None), tmp_path / "hub")
    assert regions_in(submission, "location") == IN_CSV
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == {submission, metadata}


def test_no_name_becomes_a_path(space):
    assert list(space.root.parent.iterdir()) == [space.root]
    names = {path.name.split(".")[0] for path in space.root.rglob("*")}
    assert not [name for name in names if name == "x" or any(mark in name for mark in "<>='ô")]
