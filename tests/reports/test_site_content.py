"""The site as the stages publish it: against the publication before, and with small counts hidden."""

import json
import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide import tables
from epitide.operations.maintenance.reproduction import reproduce
from epitide.panel import Panel
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.publication import manifest as public
from epitide.pipeline.publication import site_content as workings
from epitide.problems import Problem
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.writing import PAGES
from tests.helpers import SETTINGS, TinyWorkspace, day, flat
from tests.reports.sites import ORIGIN, Site

HIDING = f"""{SETTINGS}
[publishing]
hide_counts_below = 10
[[overrides]]
action = "replace"
region = "Small"
signal = "cases"
date = {day(15)}
value = 1
reason = "The clinic saw 1 patient."
"""


def test_the_pages_say_what_changed_and_a_rerun_still_publishes_once(tmp_path):
    space = TinyWorkspace(tmp_path)
    space.deliver(flat(50, range(21), "AB"))
    space.run()
    assert 'id="changes"' not in Site(space.latest).html
    space.now = 22
    space.deliver([*flat(50, range(20), "A"), ("A", 20, 100), ("A", 21, 120), *flat(50, range(22), "B")])
    assert [space.run().is_new, space.run().is_new, len(space.publications())] == [True, False, 2]
    site = Site(space.latest)
    moved, still = (notes["forecastChange"] for notes in site.data()["notes"])
    assert (moved["before"], moved["target_date"]) == (350, str(day(27)))
    assert moved["after"] > 420
    assert [moved[key] for key in ("revised", "revised_from", "revised_to")] == [1, 50, 100]
    assert [moved[key] for key in ("new", "new_reported", "new_expected")] == [1, 120, 50]
    assert (still["before"], still["after"], still["revised"]) == (350, 350, 0)
    assert re.search(r"Since 28 Jan .*Forecast raised A \(\+\d+%\) Revised values 1 in 1 region", site.text())
    assert "1 of 44" in site.section("sources", "data")

    (space.latest / "recent.parquet").write_text("damaged")
    space.now = 23
    assert space.run().is_new


def test_a_failed_fetch_is_published_without_its_address(tmp_path):
    space = TinyWorkspace(tmp_path / "private folder")
    space.deliver(flat(50, range(21)))
    (space.root / "main.csv").unlink()
    ingest_source(space, "main", day(21))
    space.run()
    assert "private folder" in " ".join(space.export("problems")["detail"])
    assert "…main.csv" in Site(space.latest).section("run-notes", "data")
    assert not [path.name for path in space.latest.glob("**/*.*") if b"private folder" in path.read_bytes()]
    failed = tables.problem_table([Problem("source_unavailable", "https://a.test/k3y/x.csv?t=1: 404, as 1/2 of 3/4.")])
    assert public.without_addresses(failed)["detail"].tolist() == ["…: 404, as 1/2 of 3/4."]


def test_diagnostics_are_of_the_largest_series_and_serve_for_a_week(tmp_path, monkeypatch):
    space, noise = TinyWorkspace(tmp_path), np.random.default_rng(0)
    space.config_file.write_text(f"{SETTINGS}[publishing]\ndiagnosed_series = 1\n")
    space.now = 126
    space.deliver([(code, n, noise.poisson(size)) for code, size in [("A", 20), ("B", 200)] for n in range(126)])
    space.run()
    monkeypatch.setattr(workings, "diagnose", lambda values, cycle: 1 / 0)
    space.now = 127
    space.run()
    assert re.search(r"as of 12 May 2024.* B Cases Yes", Site(space.latest).section("diagnostics", "data"))


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    """`Small` has small weeks, and `Large` has one small day in large weeks."""
    space = TinyWorkspace(tmp_path_factory.mktemp("hidden"), HIDING)
    small = [("Small", n, {0: 2, 16: 3, 24: 4, 32: 7}.get(n, 0)) for n in range(35)]
    space.now = 35
    space.deliver([*small, *(("Large", n, 3 if n == 30 else 100) for n in range(35))])
    space.run(28)
    space.run()
    return space


def test_no_published_table_holds_a_small_count(hidden):
    counts = {"forecasts": ["value"], "scores": ["observed"], "recent": ["reported", "adjusted"]}
    with duckdb.connect(hidden.latest / "epitide.duckdb", read_only=True) as snapshot:
        for name, columns in counts.items():
            path = hidden.latest / name
            for table in (pd.read_csv(f"{path}.csv"), pd.read_parquet(f"{path}.parquet"), snapshot.table(name).df()):
                values = table[columns].to_numpy()
                assert (values >= 10).any()
                assert not ((values > 0) & (values < 10)).any()
    assert 7 in hidden.export("scores")["observed"].tolist()
    trends = pd.read_parquet(hidden.latest / "trends.parquet").set_index("region")
    assert trends["rt"].isna().to_dict() == {"Large": False, "Small": True}


def test_no_chance_of_a_rise_is_given_from_a_hidden_week(hidden):
    assert hidden.export("rises")[["region", "reference"]].to_numpy().tolist() == [["Large", 603]]
    assert hidden.export("rises", 35)["reference"].tolist() == [603, 7]


def test_neither_single_days_nor_the_baseline_are_published(hidden):
    """The baseline repeats the last seven days, so the hidden 3 would be their total less the other six."""
    forecasts = pd.read_parquet(hidden.latest / "forecasts.parquet").dropna(subset="value")
    assert set(zip(forecasts["model"], forecasts["period"], strict=True)) == {("ensemble", "week")}
    assert set(pd.read_parquet(hidden.latest / "scores.parquet")["model"]) == {"ensemble"}
    assert Site(hidden.latest).data()["members"] == []


def test_a_total_with_one_hidden_part_is_withheld_all_the_way_up():
    counts = [[3, 3, 30], [40, 2, 40], [50, 50, 50], [93, 55, 120], [60, 60, 60], [153, 115, 180]]
    panel = Panel.from_counts({"x": counts}, ORIGIN, "week")
    small = SmallCounts(
        5, aggregates=["R4", "R6"], parents={"R1": "R4", "R2": "R4", "R3": "R4", "R4": "R6", "R5": "R6"}
    )
    shown = small.in_panels([panel], 5)[0][0]
    for values in (shown.signals["x"].reported, shown.signals["x"].values):
        np.testing.assert_equal(values[3:], [[np.nan, 55, 120], [60, 60, 60], [np.nan, 115, 180]])
    assert small.has_small(shown, "x", 3).tolist() == [True, True, False, True, False, True]
    scores = pd.DataFrame({"region": ["R3", "R4"], "signal": "x", "observed": [50, 93], "error": 0})
    assert small.in_scores(scores)["region"].tolist() == ["R3"]
    of_unknown_parts = SmallCounts(5, aggregates=["R6"]).in_panels([panel], 5)[0][0].signals["x"].reported[5]
    np.testing.assert_equal(of_unknown_parts, [np.nan, np.nan, 180])


def test_a_small_count_changes_nothing_published_but_digests(tmp_path):
    """Two workspaces differ only in one hidden count, which is old enough that no forecast draws on it."""

    def files(count):
        space = TinyWorkspace(tmp_path / str(count), HIDING)
        space.now = 35
        space.deliver([*(("Small", n, count * (n == 9)) for n in range(35)), *flat(100, range(35), ["Large"])])
        space.run(7)
        space.run()
        paths = space.latest.glob("**/*.*")
        varying = rb"Published on .* UTC|Written on .*|" + space.latest.resolve().name.encode()
        return {path.name: re.sub(varying, b"", path.read_bytes()) for path in paths}

    three, eight = files(3), files(8)
    assert three.keys() == eight.keys()
    differing = {name for name in three if three[name] != eight[name]}
    assert differing == {"manifest.json"}
    lines = [set(side["manifest.json"].decode().splitlines()) for side in (three, eight)]
    assert {line.split('"')[1] for line in lines[0] ^ lines[1]} <= {"publication", "path", "sha256", "published_at"}


def test_the_databases_history_hides_what_the_tables_hide(hidden):
    with duckdb.connect(hidden.latest / "epitide.duckdb", read_only=True) as db:
        small = db.sql("SELECT reported FROM observations WHERE region = 'Small' ORDER BY date").fetchall()
        assert small == [(None,), (0,), (None,), (None,), (None,)]
        assert db.sql("FROM earlier_forecasts WHERE region = 'Small' AND q500 BETWEEN 0.01 AND 9.99").fetchall() == []


def test_the_database_has_every_observation_and_answers_the_manuals_query(space):
    space.now = 98
    space.deliver(flat(10, range(98), ["A", "B"]), as_of=98)
    space.backtest(70, 77)
    space.run()
    manual = (Path(__file__).parents[2] / "docs/guides/bi-tools.md").read_text()
    with duckdb.connect(space.latest / "epitide.duckdb", read_only=True) as db:
        counts = db.sql("SELECT count(*), min(date), sum(reported), any_value(typeof(region)) FROM observations")
        assert counts.fetchall() == [(196, day(0), 1960, "VARCHAR")]
        found = db.sql(re.search(r"```sql\n(.*?)```", manual, re.DOTALL)[1]).df()
    assert found["target_date"].dt.date.tolist() == [day(76), day(83)] * 2
    assert found["reported"].tolist() == [70] * 4
    assert found["median"].tolist() == pytest.approx([70] * 4, abs=1)


def test_each_csv_file_holds_its_table_and_nothing_else(hidden):
    for path in hidden.latest.glob("*.csv"):
        if path.stem != "forecasts":
            table = pd.read_parquet(path.with_suffix(".parquet"))
            assert (
                pd.read_csv(path).iloc[:, 0].dropna().astype(str).tolist()
                == table.iloc[:, 0].dropna().astype(str).tolist()
            )


def test_the_pages_get_whole_weeks_and_one_stand_in(hidden):
    site = Site(hidden.latest)
    charts = site.data()["charts"]
    assert list(charts) == ["week"]
    assert charts["week"]["reported"] == [[700, 700, 700, 700, 603], [5, 0, 5, 5, 5]]
    assert (site.columns["latest"], site.columns["changePct"][1]) == ([603, 5], None)
    assert set(np.ravel(site.data()["rt"]["values"][1])) == {None}
    assert site.data()["rt"]["dates"] == charts["week"]["dates"]
    assert site.data()["notes"][1]["forecastChange"]["new"] == 0
    assert "<10" in site.text("briefing")
    assert all("under 10 are hidden" in site.text(page) for page in PAGES)


def test_no_text_quotes_a_count(hidden):
    texts = [
        path.read_text() for kind in ("*.html", "*.csv", "*.json", "data/*.js") for path in hidden.latest.glob(kind)
    ]
    assert not any(re.search("saw 1|replaced by 1|with 1", text) for text in texts)
    assert "replaced by … for the models. Reason: The clinic saw … patient." in Site(hidden.latest).text("data")
    manifest = (hidden.latest / "manifest.json").read_text()
    assert '"value"' not in manifest
    assert json.loads(manifest)["overrides"][0]["region"] == "Small"


def test_a_publication_with_hidden_counts_can_be_reproduced(hidden):
    found = reproduce(hidden)
    assert (found.differing, found.quantiles > 0) == ({}, True)


def test_dates_lengths_and_shares_stay_in_a_text():
    text = "On 2024-03-01 a total of 1,203 fell by 3.5 over 14 days, or 12%, to 2."
    assert SmallCounts(5).in_text(text) == "On 2024-03-01 a total of … fell by … over 14 days, or 12%, to …."
    assert SmallCounts().in_text(text) == text


@given(st.lists(st.integers(0, 12), min_size=1, max_size=8), st.integers(1, 4))
def test_small_counts_cannot_be_told_apart_but_rates_stay(counts, other):
    def shown(values, rates=()):
        [panel], _ = SmallCounts(5, rates).in_panels([Panel.from_counts({"x": values}, ORIGIN, "week")], 5)
        signal = panel.signals["x"]
        return signal.values.tolist(), signal.reported.tolist()

    assert shown(counts) == shown([other if 0 < count < 5 else count for count in counts])
    assert shown(counts, ["x"]) == ([counts], [counts])
