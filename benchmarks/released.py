"""Time warm runs beside an earlier commit's, and beside statsforecast's AutoETS. See docs/methods/speed.md."""

import argparse
import io
import json
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from daily import COUNTIES, COUNTRIES, HELPERS, Cost, Dataset, measure

REPOSITORY = Path(__file__).parents[1]


def exported(commit: str, folder: Path) -> Path:
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit, "epitide"], cwd=REPOSITORY, check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def run(code: Path, root: Path) -> Cost:
    """With this environment's libraries, whichever commit `code` holds."""
    start = f"import sys; sys.path.insert(0, {str(code)!r}); from epitide.cli import main; main()"
    return measure("-P", "-c", start, "run", "-w", root)[0]


def warm_workspace(code: Path, dataset: Dataset, jhu: Path, root: Path) -> Path:
    """Has run on all but the last day, which waits in its mirror."""
    if not root.exists():
        dataset.deliver(jhu, partial := root.with_suffix(".partial"), last_day=False)
        run(code, partial)
        dataset.deliver(jhu, partial, last_day=True)
        partial.rename(root)
    return root


def warm_run(code: Path, warm: Path) -> tuple[float, float, float, float]:
    """Wall and CPU seconds, peak memory and the publication's size."""
    with tempfile.TemporaryDirectory() as scratch:
        root = shutil.copytree(warm, Path(scratch, "workspace"), symlinks=True)
        cost = run(code, root)
        size = sum(file.stat().st_size for file in (root / "published" / "latest").rglob("*") if file.is_file())
    return cost.wall, cost.cpu, cost.peak_mb, size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="the folder that holds upstream/jhu")
    parser.add_argument("--keep", type=Path, required=True, metavar="DIR", help="for the prepared workspaces")
    parser.add_argument("--commit", default="891a423")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    jhu, keep, commit = arguments.data / "upstream" / "jhu", arguments.keep.resolve(), arguments.commit
    sides = {commit: exported(commit, keep / commit), "now": REPOSITORY}
    print("| data | code | wall s | CPU s | peak MB | publication MB |\n|---|---|---|---|---|---|")
    for dataset in (COUNTRIES, COUNTIES):
        warm = {name: warm_workspace(sides[name], dataset, jhu, keep / f"{dataset.name}-{name}") for name in sides}
        # In turns, so that a slow spell of the machine meets both.
        rounds = [[warm_run(sides[name], warm[name]) for name in sides] for _ in range(arguments.repeats)]
        for name, runs in zip(sides, zip(*rounds, strict=True), strict=True):
            medians = " | ".join(f"{statistics.median(figures):,.1f}" for figures in zip(*runs, strict=True))
            print(f"| {dataset.name} | {name} | {medians} |", flush=True)
    if not (python := keep / "statsforecast" / "bin" / "python").exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "statsforecast"], check=True)
    command = [python, HELPERS / "auto_ets.py", *(jhu / file for file in COUNTRIES.files)]
    found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    print(
        f"AutoETS (statsforecast {found['version']}), {found['series']} series: {found['seconds']:.1f} s on all cores"
    )


if __name__ == "__main__":
    main()
