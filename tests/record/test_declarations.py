"""Declaring a source again: nothing is lost, and a correction reaches the stored deliveries."""

import subprocess
import sys

import pytest

from epitide.operations.maintenance.reproduction import reproduce
from epitide.operations.setup import add_source
from epitide.storage.locks import run_lock
from epitide.storage.publications import read_manifest
from epitide.workspace import Workspace
from tests.helpers import day

pytestmark = pytest.mark.pages(False)


@pytest.fixture
def space(space, monkeypatch):
    monkeypatch.setattr(Workspace, "today", lambda _: day(space.now))
    return space


def add(space, signals, days=None, header="region,date,cases,tests,age", **settings):
    """The file has 100 cases and 5,000 tests a day in each of two regions and two age groups."""
    days = range(space.now) if days is None else days
    rows = [f"{region},{day(n)},100,5000,{age}" for region, age in ["Ay", "Bo"] for n in days]
    (space.root / "file.csv").write_text("\n".join([header, *rows]) + "\n")
    columns = {name: {"column": column} for name, column in signals.items()}
    layout = {"location": str(space.root / "file.csv"), "date": "date", "region": "region", "signals": columns}
    outcome = add_source(space, None, layout | settings)
    space.__dict__.pop("config", None)
    return outcome


def replayed_week(space, origin, signal="cases"):
    rows = space.export("forecasts", origin).query("model == 'ensemble' and period == 'week' and quantile == 0.5")
    return rows["value"][rows["signal"] == signal].tolist()


@pytest.mark.pages(True)
def test_a_corrected_column_is_read_again_from_the_stored_deliveries(space):
    add(space, {"cases": "tests"})
    wrong = space.run().page.parent.resolve()
    space.now = 29
    outcome = add(space, {"cases": "cases"})
    assert outcome.problems[-1].detail == (
        "The declaration of source 'file' changed, and was applied to 1 delivery stored earlier. "
        "That replaced most values of cases, so the forecasts and waves are made again."
    )
    space.backtest(14, 21)
    assert replayed_week(space, 14) == [700, 700]
    assert set(space.export("versions")["value"]) == {100}
    assert set(space.export("scores")["error"]) == {0}
    assert "has since been corrected" in (wrong / "index.html").read_text()
    assert reproduce(space, wrong.name).differing == {}


def test_a_correction_in_the_config_needs_no_new_delivery(space):
    add(space, {"cases": "tests"})
    space.now = 22
    space.declare_source("file")
    space.backtest(14)
    assert replayed_week(space, 14) == [700, 700]


@pytest.mark.pages(True)
def test_a_signal_that_is_declared_later_is_in_the_replays_and_voids_nothing(space):
    add(space, {"cases": "cases"})
    first = space.run().page.parent.resolve()
    space.now = 29
    add(space, {"cases": "cases", "swabs": "tests"})
    space.backtest(14)
    assert replayed_week(space, 14, "swabs") == [35_000, 35_000]
    assert "live" in set(space.export("scores")["mode"])
    assert "corrected" not in (first / "index.html").read_text()


def test_a_wrong_column_does_not_outlive_its_pruned_file(space):
    for space.now in (21, 22):
        add(space, {"cases": "tests"})
    (space.root / space.export("deliveries")["path"][0]).unlink()
    space.now = 23
    outcome = add(space, {"cases": "cases"})
    assert outcome.problems[-1].detail.endswith("They keep their earlier reading, without cases.")
    space.backtest(14)
    assert replayed_week(space, 14) == [700, 700]


def test_files_in_an_earlier_layout_keep_their_reading(space):
    add(space, {"cases": "cases"})
    before = space.export("versions")
    space.now = 22
    add(space, {"cases": "new_cases"}, days=[21], header="region,date,new_cases,tests,age")
    assert space.export("versions", 21).equals(before)
    assert len(space.export("observations")) == 44


@pytest.mark.parametrize(
    ("second", "signals", "sources", "series"),
    [
        ({"age": "o"}, {"deaths": "cases"}, 2, {("A", "cases"), ("B", "deaths")}),
        ({"age": "o"}, {"cases": "cases"}, 2, {("A", "cases"), ("B", "cases")}),
        ({"age": "o"}, {"cases": "cases", "deaths": "cases"}, 2, {("A", "cases"), ("B", "cases"), ("B", "deaths")}),
        ({"age": ["y", "o"]}, {"cases": "cases"}, 2, {("A", "cases"), ("B", "cases")}),
    ],
)
def test_the_same_file_with_another_filter_loses_no_series(space, second, signals, sources, series):
    add(space, {"cases": "cases"}, where={"age": "y"})
    add(space, signals, where=second)
    assert len(space.config.sources) == sources
    assert set(space.export("observations")[["region", "signal"]].itertuples(index=False, name=None)) == series


def test_of_two_filters_for_one_series_both_stand_and_the_newer_is_used(space, caplog):
    add(space, {"cases": "tests"}, where={"age": "y"})
    add(space, {"cases": "cases"}, where={"age": ["y", "o"]})
    assert set(space.export("versions")["source"]) == {"file", "file-2"}
    assert set(space.export("observations")["value"]) == {100}
    assert "'file' gives cases for the same regions. It stays, but 'file-2' is used." in caplog.text


def test_a_replaced_declaration_is_told_of(space, caplog):
    add(space, {"cases": "tests"})
    add(space, {"cases": "cases"})
    assert "This replaces the earlier declaration of 'file'" in caplog.text


def test_two_declarations_at_once_both_stand(space):
    commands = []
    with run_lock(space):
        for name in ("cases", "deaths"):
            (space.root / f"{name}.csv").write_text(f"date,n\n{day(0)},1\n{day(1)},2\n")
            words = f"add {name}.csv --date date --region-name A --signal {name}=n".split()
            command = [sys.executable, "-m", "epitide", *words]
            commands.append(subprocess.Popen(command, cwd=space.root, stderr=subprocess.PIPE, text=True))
        assert [command.stderr.readline()[:8] for command in commands] == ["Waiting:"] * 2
    assert [command.wait() for command in commands] == [0, 0]
    assert set(Workspace(space.root).config.sources) == {"cases", "deaths"}


def test_a_wrong_edit_that_is_undone_loses_nothing(space):
    for space.now, days in [(21, range(21)), (28, range(7, 28))]:
        add(space, {"cases": "cases"}, days)
        space.run()
    before = space.export("versions"), space.export("scores")
    (space.root / space.export("deliveries")["path"][0]).unlink()
    right = space.config_file.read_text()
    for text in (right.replace('column = "cases"', 'column = "tests"'), right):
        space.config_file.write_text(text)
        del space.config
        space.job("score").score()
    assert set(before[1]["mode"]) == {"live"}
    assert space.export("versions").equals(before[0])
    assert space.export("scores").equals(before[1])


def test_new_codes_for_the_regions_void_nothing(space):
    add(space, {"cases": "cases"})
    space.run()
    add(space, {"cases": "cases"}, recode={"A": "North", "B": "South"})
    assert "corrections" not in read_manifest(space.latest)
