"""Kill `epitide run` with SIGKILL at random moments, and check that nothing is lost.

    python benchmarks/kill.py [--kills 30] [--seed 0]

Each kill hits a copy of one small workspace of simulated counts, on the morning that a new day and a revision arrive.
All runs share one Prefect server on loopback, and are forked from a process that has already imported the libraries.
Moments are measured in the run's own CPU time, so that a busy machine does not bunch them at the start.
"""

import argparse
import datetime as dt
import multiprocessing
import os
import random
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psutil

from epitide.operations.health.status import read_status
from epitide.service.server import running_server
from epitide.storage.database.connection import open_store
from epitide.storage.publications import latest_name
from epitide.workspace import Workspace

CONFIG = """
timezone = "Etc/GMT{offset:+d}"
[forecast]
models = ["arima"]
days = 7
weeks = 2
[training]
first_run_replays = 0
retrain_every_days = 1
workers = 1
[models.arima]
search_share = 0
samples = 40
[sources.simulated]
location = "cases.csv"
simulated = true
date = "date"
region = "region"
signals.cases.column = "cases"
"""
RUN_SECONDS = 300
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["epitide.cli", "epitide.flows.daily", "pmdarima", "plotly.offline"])


@dataclass(frozen=True)
class Kill:
    """`share` is how far through the work it came, `status` what the ledger then said, and `stored` what was new."""

    share: float
    status: str
    stored: str


def command(*arguments: str) -> None:
    from epitide.cli import main

    os.setsid()
    sys.argv = ["epitide", *arguments]
    with Path(arguments[2], "run.log").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        main()


@contextmanager
def running(workspace: Workspace, *options: str) -> Iterator[BaseProcess]:
    """Enter once the run holds the workspace, which it shows by clearing the scratch folder."""
    marker = workspace.private / "scratch" / "marker"
    marker.parent.mkdir(parents=True, exist_ok=True)
    marker.touch()
    process = PROCESSES.Process(target=command, args=("run", "-w", str(workspace.root), *options))
    process.start()
    try:
        while marker.exists() and process.is_alive():
            time.sleep(0.01)
        yield process
    finally:
        process.kill()
        process.join()


def finish(process: BaseProcess, workspace: Workspace) -> None:
    process.join(RUN_SECONDS)
    assert process.exitcode == 0, (workspace.root / "run.log").read_text()


def cpu_spent(process: BaseProcess) -> Iterator[float]:
    """CPU seconds from now on, for as long as the process lives."""
    try:
        watched = psutil.Process(process.pid)
        start = sum(watched.cpu_times()[:2])
        while process.is_alive():
            yield sum(watched.cpu_times()[:2]) - start
            time.sleep(0.01)
    except psutil.NoSuchProcess:
        return


def prepare(root: Path) -> Workspace:
    """A workspace that published yesterday, in a time zone where it is midday, so that no run sees the date change."""
    root.mkdir()
    (root / "epitide.toml").write_text(CONFIG.format(offset=dt.datetime.now(dt.UTC).hour - 12))
    workspace = Workspace(root)
    yesterday = workspace.today() - dt.timedelta(days=1)
    index = pd.MultiIndex.from_product([pd.date_range(end=yesterday, periods=90), list("AB")], names=["date", "region"])
    counts = pd.DataFrame({"cases": np.random.default_rng(0).poisson(80, len(index))}, index)
    counts[:-2].to_csv(root / "cases.csv")
    with running(workspace, "--as-of", str(yesterday)) as process:
        finish(process, workspace)
    counts.iloc[-6] += 9
    counts.to_csv(root / "cases.csv")
    return workspace


def copy_of(workspace: Workspace, root: Path) -> Workspace:
    shutil.rmtree(root, ignore_errors=True)
    return Workspace(shutil.copytree(workspace.root, root, symlinks=True))


def forecasts(folder: Path) -> pd.DataFrame:
    return pd.read_parquet(folder / "forecasts.parquet")


def sizes(folder: Path) -> dict[Path, int]:
    return {path.relative_to(folder): path.stat().st_size for path in folder.rglob("*") if path.is_file()}


def row_counts(workspace: Workspace) -> dict[str, int]:
    tables = "observations", "models", "forecasts", "scores", "publications"
    with open_store(workspace) as db:
        return {table: db.value(f"SELECT count(*) FROM {table}") for table in tables}


def check_site(workspace: Workspace, undisturbed: Workspace) -> None:
    """Every publication that exists is one of the undisturbed ones, whole, and `latest` leads to one."""
    assert latest_name(workspace)
    for folder in workspace.published.glob("[0-9]*"):
        expected = undisturbed.published / folder.name
        assert expected.is_dir(), f"{folder.name} is not published by an undisturbed run"
        assert sizes(folder) == sizes(expected)
        pd.testing.assert_frame_equal(forecasts(folder), forecasts(expected), check_exact=True)
    with duckdb.connect(workspace.latest / "epitide.duckdb", read_only=True) as snapshot:
        assert snapshot.execute("SELECT count(*) FROM forecasts").fetchall() == [(len(forecasts(workspace.latest)),)]


def kill_runs(folder: Path, kills: int, seed: int = 0) -> Iterator[Kill]:
    """Yield until `kills` runs have crashed. A kill that falls just outside the recorded run is checked as well."""
    before = prepare(folder / "before")
    undisturbed = copy_of(before, folder / "undisturbed")
    with running(undisturbed) as process:
        span = next(spent for spent in cpu_spent(process) if latest_name(undisturbed) != latest_name(before))
        finish(process, undisturbed)
    rows_before, rows_after = row_counts(before), row_counts(undisturbed)
    draw, crashed = random.Random(seed), 0
    share = draw.random() / kills
    while crashed < kills:
        workspace = copy_of(before, folder / "killed")
        with running(workspace) as process:
            if any(spent >= share * span for spent in cpu_spent(process)):
                os.killpg(process.pid, signal.SIGKILL)
        check_site(workspace, undisturbed)
        runs, rows = read_status(workspace).runs, row_counts(workspace)
        status = runs[0]["status"] if len(runs) > 1 else "not begun"
        assert status != "not begun" or rows == rows_before
        assert status != "completed" or rows == rows_after
        assert status in ("crashed", "not begun", "completed"), status

        with running(workspace) as process:
            finish(process, workspace)
        check_site(workspace, undisturbed)
        assert (latest_name(workspace), row_counts(workspace)) == (latest_name(undisturbed), rows_after)
        assert ("crashed" in [run["status"] for run in read_status(workspace).runs]) == (status == "crashed")
        yield Kill(share, status, ", ".join(table for table in rows if rows[table] > rows_before[table]) or "nothing")
        crashed += status == "crashed"
        # One moment in each equal part of the work, and anywhere after a miss.
        share = (crashed + draw.random()) / kills if status == "crashed" else draw.random()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        socket.create_server(("127.0.0.1", 0)) as listener,
        running_server(Path(name), listener) as server,
    ):
        os.environ.update(PREFECT_API_URL=server.address.api_url, PREFECT_HOME=f"{name}/client", no_proxy="127.0.0.1")
        PROCESSES.Process().start()  # The imports happen while the server starts.
        server.wait_until_ready()
        for kill in kill_runs(Path(name), options.kills, options.seed):
            print(f"killed at {kill.share:4.0%}: {kill.status}, recovered. Stored by then: {kill.stored}", flush=True)
    print(f"All {options.kills} crashed runs were recovered.")


if __name__ == "__main__":
    main()
