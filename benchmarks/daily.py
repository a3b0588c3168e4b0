"""Time `epitide run` as a whole process, by stage, on Johns Hopkins' files. See docs/methods/speed.md."""

import argparse
import csv
import hashlib
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd
import psutil

from epitide.config.operating import RetentionSettings
from epitide.storage.database.connection import migration_scripts

HELPERS = Path(__file__).parent / "speed"
LOOKUP = "UID_ISO_FIPS_LookUp_Table.csv"
SAMPLE_SECONDS = 0.25
COMMAND_REPEATS = 5
ARIMA_SAMPLE = 12
YEAR_DAYS = 365
SCENARIOS = """
[scenarios]
distancing.transmission = [0.6, 0.8]
campaign.vaccination = { percent_a_week = 3, effectiveness = 0.8, delay_days = 7 }
variant.variant = { advantage = 1.5, share = 0.1 }
"""


@dataclass
class Cost:
    wall: float = 0
    cpu: float = 0
    peak_mb: float = 0


@dataclass
class Measured:
    work: str
    target: str
    total: Cost
    stages: dict[str, Cost] = field(default_factory=dict)
    fallback: str = ""
    disk: str = ""


@dataclass(frozen=True)
class Dataset:
    """Every `every`th row of some of JHU's files, read by a preset."""

    name: str
    preset: str
    files: tuple[str, ...]
    every: int = 1

    def deliver(self, jhu: Path, root: Path, last_day: bool) -> None:
        (root / "mirror").mkdir(parents=True, exist_ok=True)
        (root / "epitide.toml").write_text(f'[presets.{self.preset}]\nmirrors = ["mirror"]\n')
        shutil.copyfile(jhu / LOOKUP, root / "mirror" / LOOKUP)
        for file in map(jhu.joinpath, self.files):
            heading, *rows = csv.reader(file.read_text(encoding="utf-8").splitlines())
            with (root / "mirror" / file.name).open("w", newline="", encoding="utf-8") as copy:
                csv.writer(copy).writerows(row if last_day else row[:-1] for row in [heading, *rows[:: self.every]])


_GLOBAL = "vintage-2021-07-27/time_series_covid19_{}_global.csv"
_US = ("vintage-2020-07-27/time_series_covid19_confirmed_US.csv",)
COUNTRIES = Dataset("countries", "jhu", (_GLOBAL.format("confirmed"), _GLOBAL.format("deaths")))
COUNTIES = Dataset("counties", "jhu-us", _US)
TENTH = Dataset("tenth", "jhu-us", _US, every=10)


def measure(*arguments: object, exits: tuple[int, ...] = (0,)) -> tuple[Cost, list[tuple[float, float]]]:
    """Run Python, and return its cost with its children's, and samples of the time and of their summed memory."""
    before, started, samples = resource.getrusage(resource.RUSAGE_CHILDREN), time.time(), []
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output)
        while True:
            try:
                code = process.wait(SAMPLE_SECONDS)
                break
            except psutil.TimeoutExpired:
                samples.append((time.time(), _megabytes_in_use(process)))
        wall, after = time.time() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
        if code not in exits:
            output.seek(0)
            raise SystemExit(f"{' '.join(map(str, arguments))} failed:\n{output.read()}")
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Cost(wall, cpu, max((used for _, used in samples), default=0)), samples


def _megabytes_in_use(process: psutil.Process) -> float:
    try:
        return sum(member.memory_info().rss for member in [process, *process.children(recursive=True)]) / 1e6
    except psutil.Error:
        return 0


def run_daily(root: Path, work: str, target: str = "") -> Measured:
    with tempfile.NamedTemporaryFile("r") as log:
        started = time.time()
        total, samples = measure(HELPERS / "staged_run.py", log.name, "run", "-w", root)
        marks = [("Start-up and the rest", started, 0.0), *map(json.loads, log)]
    stages: dict[str, Cost] = {}
    ends = [*marks[1:], ("", started + total.wall, total.cpu)]
    for (label, start, cpu_before), (_, end, cpu_after) in zip(marks, ends, strict=True):
        cost = stages.setdefault(label or marks[0][0], Cost())
        cost.wall += end - start
        cost.cpu += cpu_after - cpu_before
        cost.peak_mb = max([cost.peak_mb, *(used for at, used in samples if start <= at <= end + SAMPLE_SECONDS)])
    disk = f"{_megabytes(root / 'store'):,.0f} + {_megabytes(root / 'published' / 'latest'):,.0f}"
    return Measured(work, target, total, stages, _fallback_share(root / "published" / "latest"), disk)


def _megabytes(folder: Path) -> float:
    """A file with several hard links counts once."""
    files = [path.stat() for path in folder.rglob("*") if path.is_file()]
    return sum({file.st_ino: file.st_size for file in files}.values()) / 1e6


def megabytes_after_a_year(before: Path, after: Path) -> dict[str, float]:
    """By folder. Only the store has a year in it, so the others get one run's new files for each run that is kept."""
    policy = RetentionSettings()
    month_ends = policy.publications_months - 1  # The last of this month is among the recent ones.
    kept_runs = {
        "published": policy.publications_days + month_ends,
        "models": max(policy.models_days, policy.publications_days) + month_ends,
        "deliveries": policy.deliveries_days + month_ends,
        "prefect": YEAR_DAYS,
    }
    sizes = {"store": _megabytes(after / "store")}
    for name, runs in kept_runs.items():
        added = _megabytes(after / name) - _megabytes(before / name)
        sizes[name] = _megabytes(before / name) + (runs - 1) * added
    return sizes


def _forecast_series(publication: Path) -> int:
    rows = pd.read_parquet(
        publication / "forecasts.parquet", columns=["region", "stratum", "signal"], filters=[("quantile", "=", 0.5)]
    )
    return len(rows.drop_duplicates())


def _fallback_share(publication: Path) -> str:
    kinds = Counter(pd.read_parquet(publication / "problems.parquet", columns=["kind"])["kind"])
    series = _forecast_series(publication)
    return f"{kinds['fallback'] / series:.1%} of {series:,}"


class Benchmark:
    """A prepared workspace is kept unchanged under `keep`, and each timed run works on a copy."""

    def __init__(self, jhu: Path, keep: Path, scratch: Path, arima_python: Path | None) -> None:
        store_format = hashlib.sha256("".join(migration_scripts()).encode()).hexdigest()[:8]
        self.jhu, self.keep, self.scratch = jhu, keep / f"format-{store_format}", scratch
        self.arima_python = arima_python or keep / "statsforecast" / "bin" / "python"
        self.keep.mkdir(parents=True, exist_ok=True)

    def first(self) -> Iterator[Measured]:
        yield self._first_run(COUNTRIES, "Countries, first run", "300 s")

    def warm(self) -> Iterator[Measured]:
        yield self._warm_countries

    def unchanged(self) -> Iterator[Measured]:
        root = self._after_warm_run()
        yield run_daily(root, "Countries, no new data", "15 s")
        for command in (["--help"], ["status", "-w", root]):
            # The data is years old, so `status` exits with 1.
            costs = [measure("-m", "epitide", *command, exits=(0, 1))[0] for _ in range(COMMAND_REPEATS)]
            median = sorted(costs, key=lambda cost: cost.wall)[COMMAND_REPEATS // 2]
            yield Measured(f"`{command[0]}`, median of {COMMAND_REPEATS}", "1 s", median)

    def scenarios(self) -> Iterator[Measured]:
        without, root = self._warm_countries, shutil.copytree(self._warm(COUNTRIES), self._fresh("next"), symlinks=True)
        COUNTRIES.deliver(self.jhu, root, last_day=True)
        with (root / "epitide.toml").open("a") as config:
            config.write(SCENARIOS)
        found = run_daily(root, "Countries, warm, with three scenarios")
        found.target = f"under 10% more CPU than without: is {found.total.cpu / without.total.cpu - 1:.1%}"
        yield from (without, found)

    def arima(self) -> Iterator[Measured]:
        if not self.arima_python.exists():
            subprocess.run([sys.executable, "-m", "venv", self.arima_python.parents[1]], check=True)
            subprocess.run([self.arima_python, "-m", "pip", "install", "--quiet", "statsforecast"], check=True)
        files = [self.jhu / file for file in COUNTRIES.files]
        command = [self.arima_python, HELPERS / "auto_arima.py", str(ARIMA_SAMPLE), *files]
        found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        cpu, cores = found["cpu_seconds_a_series"] * found["series"], len(psutil.Process().cpu_affinity())
        work = f"AutoARIMA (statsforecast {found['version']}), {found['series']} series estimated from {ARIMA_SAMPLE}"
        ratio = cpu / cores / self._warm_countries.total.wall
        yield Measured(work, f"10 x the warm run or more: is {ratio:.1f} x", Cost(cpu / cores, cpu))

    def counties(self) -> Iterator[Measured]:
        tenth = self._next_day(self._warm(TENTH), TENTH, "A tenth of the counties, warm")
        yield tenth
        whole = self._next_day(self._warm(COUNTIES), COUNTIES, "3,340 counties, warm")
        whole.target = f"300 s, 4,000 MB; 12 x the tenth at most: is {whole.total.wall / tenth.total.wall:.1f} x"
        yield whole

    def year(self) -> Iterator[Measured]:
        short, long = (
            self._next_day(self._with_history(days), COUNTRIES, f"Countries, {days} days of forecasts stored")
            for days in (10, YEAR_DAYS)
        )
        parts = megabytes_after_a_year(self._with_history(YEAR_DAYS), self.scratch / "next")
        long.target = f"1.2 x the ten days at most: is {long.total.wall / short.total.wall:.2f} x. "
        long.target += f"600 MB. With all that is kept, the workspace takes about {sum(parts.values()):,.0f} "
        long.target += f"({', '.join(f'{name} {size:,.0f}' for name, size in parts.items())})"
        yield from (short, long)

    @cached_property
    def _warm_countries(self) -> Measured:
        return self._next_day(self._warm(COUNTRIES), COUNTRIES, "Countries, warm", "60 s", folder="warm")

    def _after_warm_run(self) -> Path:
        _ = self._warm_countries
        return self.scratch / "warm"

    def _first_run(self, dataset: Dataset, work: str, target: str = "") -> Measured:
        """All but the last day, so that the result is the warm workspace of the other cases."""
        root = self._fresh("first")
        dataset.deliver(self.jhu, root, last_day=False)
        measured = run_daily(root, work, target)
        shutil.rmtree(self.keep / dataset.name, ignore_errors=True)
        shutil.move(root, self.keep / dataset.name)
        return measured

    def _warm(self, dataset: Dataset) -> Path:
        if not (self.keep / dataset.name).exists():
            _tell(f"Prepared {dataset.name} in {self._first_run(dataset, '').total.wall:.0f} s.")
        return self.keep / dataset.name

    def _with_history(self, days: int) -> Path:
        if not (kept := self.keep / f"history-{days}").exists():
            root = shutil.copytree(self._warm(COUNTRIES), self._fresh("history"), symlinks=True)
            _tell(f"Generated {days} days in {measure(HELPERS / 'history.py', root, days)[0].wall:.0f} s.")
            shutil.move(root, kept)
        return kept

    def _next_day(self, warm: Path, dataset: Dataset, work: str, target: str = "", folder: str = "next") -> Measured:
        root = shutil.copytree(warm, self._fresh(folder), symlinks=True)
        dataset.deliver(self.jhu, root, last_day=True)
        return run_daily(root, work, target)

    def _fresh(self, name: str) -> Path:
        shutil.rmtree(self.scratch / name, ignore_errors=True)
        return self.scratch / name


CASES: dict[str, Callable[[Benchmark], Iterator[Measured]]] = {
    case.__name__: case
    for case in (
        Benchmark.first,
        Benchmark.warm,
        Benchmark.unchanged,
        Benchmark.scenarios,
        Benchmark.arima,
        Benchmark.counties,
        Benchmark.year,
    )
}


def _tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _print_table(heading: list[str], rows: list[list[str]]) -> None:
    for cells in [heading, ["---"] * len(heading), *rows]:
        print(f"| {' | '.join(cells)} |")
    print()


def _figures(cost: Cost) -> list[str]:
    return [f"{cost.wall:,.1f}", f"{cost.cpu:,.1f}", f"{cost.peak_mb:,.0f}" if cost.peak_mb else ""]


def print_report(results: list[Measured]) -> None:
    _print_table(
        ["work", "wall s", "CPU s", "peak MB", "series on a fallback", "store + publication MB", "target"],
        [[one.work, *_figures(one.total), one.fallback, one.disk, one.target] for one in results],
    )
    if staged := [one for one in results if one.stages]:
        labels = dict.fromkeys(label for one in staged for label in one.stages)
        _print_table(
            ["stage: wall s / CPU s / peak MB", *(one.work for one in staged)],
            [
                [label, *(" / ".join(_figures(one.stages[label])) if label in one.stages else "" for one in staged)]
                for label in labels
            ],
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="the folder that holds upstream/jhu")
    parser.add_argument("--only", action="append", choices=CASES, help="run only this case; repeatable")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the prepared workspaces here, and reuse them")
    parser.add_argument("--arima-python", type=Path, metavar="PATH", help="a Python that has statsforecast already")
    arguments = parser.parse_args()
    jhu = arguments.data / "upstream" / "jhu"
    if missing := [file for file in (LOOKUP, *COUNTRIES.files, *COUNTIES.files) if not (jhu / file).is_file()]:
        parser.error(f"{jhu} lacks {', '.join(missing)}")
    if arguments.arima_python and not arguments.arima_python.is_file():
        parser.error(f"there is no file {arguments.arima_python}")
    results: list[Measured] = []
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(jhu, arguments.keep or Path(scratch), Path(scratch), arguments.arima_python)
        try:
            for name in (name for name in CASES if name in (arguments.only or CASES)):
                started = time.monotonic()
                results += CASES[name](benchmark)
                _tell(f"The case '{name}' took {time.monotonic() - started:.0f} s.")
        finally:
            print_report(results)


if __name__ == "__main__":
    main()
