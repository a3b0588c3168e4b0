"""Time the ingest of a large simulated CSV, from the file to the store, and of a tenth of it.

Each size runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import datetime as dt
import multiprocessing
import random
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

DAYS = [str(dt.date(2020, 1, 1) + dt.timedelta(day)) for day in range(1000)]
CONFIG = """
[sources.large]
location = "large.csv"
date = "date"
region = "region"
signals.cases.column = "cases"
signals.deaths.column = "deaths"
"""


def write_file(path: Path, megabytes: float) -> None:
    """Short rows with two signals each, so that the file holds many values for its size."""
    chance = random.Random(0)
    with path.open("w") as file:
        file.write("date,region,name,cases,deaths,note\n")
        region = 0
        while file.tell() < megabytes * 1e6:
            region += 1
            place = f"{region:05d},District {region:05d}"
            file.writelines(
                f"{day},{place},{chance.getrandbits(12)},{chance.getrandbits(5)},simulated\n" for day in DAYS
            )


def ingest(root: Path) -> tuple[int, float, float, float]:
    """Return the values stored, the wall and CPU seconds, and the peak megabytes."""
    from epitide.pipeline.ingest import ingest_source
    from epitide.workspace import Workspace

    wall, cpu = time.perf_counter(), time.process_time()
    outcome = ingest_source(Workspace(root), "large", dt.date(2023, 1, 1))
    if outcome.error:
        raise outcome.error
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return outcome.added, time.perf_counter() - wall, time.process_time() - cpu, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=150)
    largest = parser.parse_args().megabytes
    print("file_mb,values,wall_seconds,cpu_seconds,peak_mb")
    for megabytes in (largest / 10, largest):
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
        ):
            root = Path(folder)
            (root / "epitide.toml").write_text(CONFIG)
            write_file(root / "large.csv", megabytes)
            values, wall, cpu, peak = process.submit(ingest, root).result()
        print(f"{megabytes:g},{values},{wall:.1f},{cpu:.1f},{peak:.0f}", flush=True)


if __name__ == "__main__":
    main()
