"""Time `epitide run` of simulated weekly series on a local Dask cluster. See docs/methods/speed.md."""

import argparse
import datetime as dt
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, LocalCluster

from epitide.models.execution.workers import FEWEST_ROWS_TO_SHARE

STAGED_RUN = Path(__file__).parent / "speed" / "staged_run.py"
WEEKS = 104
LAST_WEEK = dt.date(2024, 3, 2)
SERIES_AT_ONCE = 5000
OTHER_STAGES = "Start-up and the rest"
# `ru_maxrss` is in bytes on macOS, and in kilobytes elsewhere.
MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024
CONFIG = """
[sources.reports]
location = "reports.parquet"
simulated = true
region = "region"
date = "date"
signals.cases.column = "cases"

[training]
first_run_replays = 0
"""


@dataclass
class Run:
    """Seconds in all and by stage, and the largest resident size of the run's own processes and of any worker."""

    wall: float
    stages: Counter[str]
    run_mb: float
    worker_mb: float = 0


def deliver(root: Path, series: int, weeks: int) -> None:
    """The first `weeks` of yearly waves that differ in size and timing, with a drift and counting noise."""
    dates = np.datetime64(LAST_WEEK) - 7 * np.arange(WEEKS)[::-1]
    schema = pa.schema({"region": pa.string(), "date": pa.date32(), "cases": pa.int64()})
    with pq.ParquetWriter(root / "reports.parquet", schema) as file:
        for start in range(0, series, SERIES_AT_ONCE):
            random, count = np.random.default_rng(start), min(SERIES_AT_ONCE, series - start)
            season = 1.5 * np.cos(2 * np.pi * (np.arange(WEEKS) + random.normal(0, 3, (count, 1))) / 52)
            drift = random.normal(0, 0.05, (count, WEEKS)).cumsum(axis=1)
            cases = random.poisson(np.exp(random.normal(3, 1.2, (count, 1)) + season + drift))
            regions = np.repeat([f"R{number:06}" for number in range(start, start + count)], weeks)
            file.write_table(
                pa.table([regions, np.tile(dates[:weeks], count), cases[:, :weeks].ravel()], schema=schema)
            )


def run(root: Path) -> Run:
    with tempfile.NamedTemporaryFile("r") as log, tempfile.TemporaryFile("w+") as output:
        started = time.time()
        command = [sys.executable, STAGED_RUN, log.name, "run", "-w", root]
        with subprocess.Popen(command, stdout=output, stderr=output) as process:
            _, status, usage = os.wait4(process.pid, 0)
        ended = time.time()
        output.seek(0)
        said = output.read()
        if status or "cannot be used" in said:
            raise SystemExit(f"The run in {root} failed, or did not use the cluster:\n{said}")
        marks = [("", started), *(json.loads(line)[:2] for line in log), ("", ended)]
    stages = Counter[str]()
    for (label, start), (_, end) in pairwise(marks):
        stages[label or OTHER_STAGES] += end - start
    return Run(ended - started, stages, usage.ru_maxrss / MEGABYTE)


def prepared(series: int, keep: Path, is_warm: bool) -> Path:
    """A workspace with its newest week's file in place. A warm one has run on the week before."""
    if not (root := keep / f"{'warm' if is_warm else 'new'}-{series}").exists():
        new = Path(tempfile.mkdtemp(dir=keep))
        (new / "epitide.toml").write_text(CONFIG)
        if is_warm:
            deliver(new, series, WEEKS - 1)
            print(f"The first run of {series:,} series took {run(new).wall:.0f} s.", file=sys.stderr)
        deliver(new, series, WEEKS)
        new.rename(root)
    return root


def on_cluster(workspace: Path, workers: int) -> Run:
    """On a copy. The workers are up before the run starts, but have imported nothing of Epitide."""
    with (
        tempfile.TemporaryDirectory(dir=workspace.parent) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=Path(scratch) / "dask",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        root = shutil.copytree(workspace, Path(scratch) / "workspace", symlinks=True)
        (root / "epitide.toml").write_text(f'{CONFIG}dask = "{cluster.scheduler_address}"\n')
        measured = run(root)
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    measured.worker_mb = max(peaks.values()) / MEGABYTE
    return measured


def report(runs: dict[tuple[int, int], Run]) -> None:
    """`runs` are by series and workers. The serial share is that of one worker's run, by Amdahl's law."""
    print("| series | workers | wall s | largest process, MB | largest worker, MB | gain | serial share |")
    print("|---|---|---|---|---|---|---|")
    for (series, workers), one in runs.items():
        gain = share = ""
        if workers > 1 and (alone := runs.get((series, 1))):
            gain = f"{alone.wall / one.wall:.2f} x"
            share = f"{(workers * one.wall / alone.wall - 1) / (workers - 1):.0%}"
        peak = max(one.run_mb, one.worker_mb)
        print(f"| {series:,} | {workers} | {one.wall:.1f} | {peak:,.0f} | {one.worker_mb:,.0f} | {gain} | {share} |")
    print("\n| stage, wall s |", " | ".join(f"{series:,} on {workers}" for series, workers in runs), "|")
    print("|---" * (1 + len(runs)) + "|")
    for stage in dict.fromkeys(stage for one in runs.values() for stage in one.stages):
        print(f"| {stage} |", " | ".join(f"{one.stages[stage]:.1f}" for one in runs.values()), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs="+", default=[10_000, 100_000], metavar="N")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2], metavar="N")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the prepared workspaces here, to use them again")
    parser.add_argument("--first", action="store_true", help="time a first run, which needs no run before it")
    arguments, runs = parser.parse_args(), {}
    if min(arguments.series) < FEWEST_ROWS_TO_SHARE:
        parser.error(f"Fewer than {FEWEST_ROWS_TO_SHARE:,} series never go to the cluster.")
    with tempfile.TemporaryDirectory() as scratch:
        keep = (arguments.keep or Path(scratch)).resolve()
        keep.mkdir(parents=True, exist_ok=True)
        for series in arguments.series:
            workspace = prepared(series, keep, is_warm=not arguments.first)
            for workers in arguments.workers:
                runs[series, workers] = measured = on_cluster(workspace, workers)
                print(f"{series:,} series on {workers}: {measured.wall:.1f} s.", file=sys.stderr)
    report(runs)


if __name__ == "__main__":
    main()
