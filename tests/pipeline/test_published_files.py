import errno
import filecmp
import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from epitide.errors import EpitideError
from epitide.operations.maintenance.backup import back_up
from epitide.operations.maintenance.retention import prune, roll_back
from epitide.pipeline import publish
from epitide.pipeline.publication import downloads
from epitide.storage.files import clear_scratch, share_unchanged
from epitide.storage.publications import latest_origin, read_manifest
from tests.helpers import day, flat


@pytest.fixture
def other_disk(tmp_path):
    if not os.access("/dev/shm", os.W_OK) or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("there is no second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


def run_on(space, *days):
    for space.now in days:
        space.deliver(flat(5, range(space.now)))
        space.run()


@pytest.mark.pages(False)
def test_it_publishes_whole_or_not_at_all_on_another_file_system(space, other_disk, monkeypatch):
    space.published.symlink_to(other_disk)
    run_on(space, 21, 22, 23)
    whole = space.publications()
    with monkeypatch.context() as patch:
        patch.setattr(publish, "write_snapshot", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run_on(space, 24)
    assert (space.publications(), latest_origin(space)) == (whole, day(23))

    (other_disk / ".partial-of-a-killed-run" / "half").mkdir(parents=True)
    clear_scratch(space)
    space.now = 30_000
    assert prune(space).publications == 1
    assert space.publications() == whole[1:]
    assert roll_back(space)[0] == whole[1]


@pytest.mark.pages(False)
def test_an_unwritable_folder_of_publications_is_named(space, tmp_path, monkeypatch):
    space.published.symlink_to(tmp_path / "mount")
    with pytest.raises(EpitideError, match=r"published, which leads to .*mount, cannot be written: .* not mounted"):
        run_on(space, 21)

    def read_only(suffix, prefix, folder):  # Permissions would not stop a test that runs as root.
        if Path(folder) == space.published:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return make(suffix, prefix, folder)

    (tmp_path / "mount").mkdir()
    make = tempfile.mkdtemp
    monkeypatch.setattr(tempfile, "mkdtemp", read_only)
    with pytest.raises(EpitideError, match="mount, cannot be written: Read-only file system"):
        space.run()


def test_publications_and_their_backups_share_only_what_is_unchanged(space, tmp_path):
    run_on(space, 21, 22)
    for workspace in (back_up(space, tmp_path / "backup"), space):
        first, second = (workspace.published / name for name in space.publications())
        assert (first / "assets/plotly.min.js").samefile(second / "assets/plotly.min.js")
        assert not (first / "epitide.duckdb").samefile(second / "epitide.duckdb")
    script = (first / "assets/plotly.min.js").read_bytes()
    shutil.rmtree(first)
    assert (second / "assets/plotly.min.js").read_bytes() == script


def test_a_rollback_while_files_are_compared_does_not_change_the_new_publication(tmp_path, monkeypatch):
    for name, byte in (("shown", b"a"), ("older", b"b"), ("new", b"a")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "table").write_bytes(byte * 300_000)
    (latest := tmp_path / "latest").symlink_to("shown")
    compare = filecmp.cmp

    def compare_and_roll_back(*paths, shallow):
        is_same = compare(*paths, shallow=shallow)
        latest.unlink()
        latest.symlink_to("older")
        return is_same

    monkeypatch.setattr(filecmp, "cmp", compare_and_roll_back)
    share_unchanged(tmp_path / "new", latest)
    assert (tmp_path / "new/table").samefile(tmp_path / "shown/table")


def test_a_long_csv_is_cut_as_the_manifest_says_and_parquet_is_whole(space, monkeypatch):
    run_on(space, 21)
    assert read_manifest(space.latest)["cut_files"] == {}
    monkeypatch.setattr(downloads, "SPREADSHEET_ROWS", 1)
    run_on(space, 36)
    assert {"forecasts.csv", "scores.csv"} <= read_manifest(space.latest)["cut_files"].keys()
    assert "Cut short to fit a spreadsheet: forecasts.csv, " in (space.latest / "data.html").read_text()
    for name, kept in {
        "forecasts": "model == 'ensemble' and period == 'week' and quantile in (0.025, 0.25, 0.5, 0.75, 0.975)",
        "scores": "model == 'ensemble'",
    }.items():
        cut, whole = pd.read_csv(space.latest / f"{name}.csv"), pd.read_parquet(space.latest / f"{name}.parquet")
        assert list(cut) == list(whole)
        assert 0 < len(cut) == len(cut.query(kept)) == len(whole.query(kept)) < len(whole)
