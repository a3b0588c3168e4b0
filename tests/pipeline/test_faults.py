"""What a run does when a model, a source, the disk or another process gets in its way."""

import errno
import os
import resource
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import ClassVar

import numpy as np
import pytest

from epitide.errors import EpitideError, SourceUnavailableError
from epitide.models.contract import Failure, FittedModel, Forecaster, Paths
from epitide.pipeline.ingest import ingest_source, reporting_failures
from epitide.storage import files
from epitide.storage.database import connection as database
from epitide.storage.database.connection import open_store
from epitide.storage.publications import latest_name, latest_origin, read_manifest
from epitide.storage.runs import recent_runs, recorded_run
from tests.helpers import SETTINGS, TinyWorkspace, day, flat

NEVER = threading.Event()


def level_of(region):
    if region == "C":
        NEVER.wait()
    if region == "F":
        raise ValueError("singular matrix")
    return 5.0


class BySeries(Forecaster):
    name: ClassVar[str] = "by_series"

    def predict(self, model, panel, context):
        outcomes = dict(zip(panel.regions, context.map(level_of, panel.regions), strict=True))
        declined = {region: outcome.reason for region, outcome in outcomes.items() if isinstance(outcome, Failure)}
        levels = np.array([np.nan if region in declined else outcome for region, outcome in outcomes.items()])
        return {"cases": Paths(levels[:, None, None] * np.ones((20, len(context.targets.steps))), declined)}


class HangsInPredict(Forecaster):
    name: ClassVar[str] = "hangs_in_predict"

    def predict(self, model, panel, context):
        NEVER.wait()


class HangsInFit(HangsInPredict):
    name: ClassVar[str] = "hangs_in_fit"

    def fit(self, panel, context, previous=None):
        NEVER.wait()
        return FittedModel()


@contextmanager
def held_open(path):
    """By a reader in another process. The block gets a function that counts the forecasts through it."""
    script = (
        "import duckdb, sys; connection = duckdb.connect(sys.argv[1], read_only=True); print('open', flush=True)\n"
        "for _ in sys.stdin: print(connection.execute('SELECT count(*) FROM forecasts').fetchall()[0][0], flush=True)"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=pipe, stdout=pipe, text=True) as reader:
        assert reader.stdout.readline() == "open\n"

        def count():
            print(file=reader.stdin, flush=True)
            return int(reader.stdout.readline())

        yield count


def statuses(space):
    with open_store(space) as db:
        return [run["status"] for run in recent_runs(db, 99)]


def test_of_ten_regions_one_hangs_and_one_raises_and_all_are_published(space):
    space.config_file.write_text(SETTINGS + "series_limit_seconds = 1\n")
    space.deliver(flat(5, range(21), "ABCDEFGHIJ"))
    published = space.run(members=[BySeries()])
    assert (published.regions_forecast, published.series_on_fallback) == (10, 2)
    marked = space.export("problems").query("kind == 'fallback'").set_index("region")["detail"]
    assert "stopped after 1 s" in marked["C"]
    assert "singular matrix" in marked["F"]


def test_a_model_that_hangs_as_a_whole_leaves_the_baseline(space):
    space.config_file.write_text(SETTINGS + "model_limit_seconds = 2\n")
    space.deliver(flat(5, range(21)))
    published = space.run(members=[HangsInFit(), HangsInPredict()])
    assert (published.regions_forecast, published.series_on_fallback) == (1, 1)
    details = space.export("problems").query("kind == 'model_failed'")["detail"]
    assert [detail.count("training.model_limit_seconds") for detail in details] == [1, 1]


def test_two_runs_at_once_take_turns_and_publish_once(space):
    def run(_):
        with recorded_run(space, "daily"):
            return space.run().is_new

    space.deliver(flat(5, range(21)))
    with ThreadPoolExecutor(2) as threads:
        assert sorted(threads.map(run, range(2))) == [False, True]
    assert (statuses(space), len(space.publications())) == (["completed", "completed"], 1)


def test_an_open_snapshot_stops_no_run_and_an_open_store_gives_a_plain_message(tmp_path, monkeypatch):
    space = TinyWorkspace(tmp_path)
    space.deliver(flat(5, range(21)))
    space.run()
    with held_open(space.latest / "epitide.duckdb") as count:
        before = count()
        space.deliver(flat(5, range(21), "AB"))
        assert space.run().regions_forecast == 2
        assert count() == before == len(space.export("forecasts")) / 2
    monkeypatch.setattr(database, "WAIT_SECONDS", 0.1)
    with held_open(space.database), pytest.raises(EpitideError, match="Another program holds the store open"):
        space.run()


def test_after_five_missed_mornings_with_a_dead_source_today_is_forecast_and_labelled_stale(space):
    space.declare("late_data", "delay_days", main=1)
    space.deliver(flat(5, range(21)))
    space.now = 27
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        location = f"http://127.0.0.1:{unused.getsockname()[1]}/cases.csv"
        source = space.config.sources["main"].model_dump(exclude_unset=True)
        space.declare("sources", "main", **source | {"location": location, "limits": {"attempts": 1}})
        outcomes = [ingest_source(space, "main", day(27))]
    with pytest.raises(SourceUnavailableError), reporting_failures(outcomes):
        space.run()
    manifest = read_manifest(space.latest)
    assert (manifest["origin_date"], manifest["mode"]) == (str(day(27)), "live")
    [reason] = manifest["stale"]
    assert f"Source 'main' is late: its newest value is for {day(20)}" in reason

    missed = read_manifest(space.run(24).page.parent)
    assert (missed["mode"], missed["stale"], latest_origin(space)) == ("replay", [], day(27))


def test_a_disk_that_fills_at_any_of_several_points_loses_nothing(space, monkeypatch):
    def run():
        with recorded_run(space, "daily"):
            space.deliver(flat(6, range(22)))
            return space.run()

    def flush(path):
        if part in str(path.relative_to(space.root)):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    space.deliver(flat(5, range(21)))
    space.run()
    before, space.now = latest_name(space), 22
    for part in ("delivery-", "models", "index.html"):  # noqa: B007
        with monkeypatch.context() as patch:
            patch.setattr(files, "flush", flush)
            with pytest.raises(EpitideError, match=r"is full\. Nothing that was stored"):
                run()
        assert (latest_name(space), space.publications()) == (before, [before])
    assert run().is_latest
    assert set(space.export("forecasts").query("period == 'day' and quantile == 0.5")["value"]) == {6}
    assert statuses(space) == ["completed", "failed", "failed", "failed"]


def test_a_store_whose_creation_was_cut_short_blocks_no_later_run(tmp_path):
    space = TinyWorkspace(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(EpitideError, match="cannot be opened"), recorded_run(space, "daily"):
            pass
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with recorded_run(space, "daily"):
        assert statuses(space) == ["running"]
