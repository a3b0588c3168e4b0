"""Running a study's steps, each at most once.

A step's result is kept on disk as one zip file of JSON, Parquet and NumPy arrays, never pickles.
"""

import io
import json
import os
import pkgutil
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import threadpool_limits

from epitide import __version__, progress
from epitide.errors import EpitideError
from epitide.fingerprint import digest, fingerprint
from epitide.reports.study import write_study_page
from epitide.storage.files import move_into_place, safe_name
from epitide.studies.options import STUDIES, StudyOptions, check_name

Supervisor = Callable[[str, Callable[[], int]], object]
"""Is given each group's label and its work, which it must call. The work returns how many steps it had to run."""

Result = Mapping[str, Any]
"""By name: tables, arrays that hold no objects, and JSON values."""


@dataclass(frozen=True)
class Step:
    """`function(**arguments)`, whose result must depend on the arguments alone: they are its checkpoint's key.

    The function is at module level, so that a worker can import it.
    """

    name: str
    function: Callable[..., Result]
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def checkpoint(self, out: Path) -> Path:
        function = f"{self.function.__module__}.{self.function.__qualname__}"
        key = digest(__version__, self.name, function, fingerprint(self.arguments))
        return out / "steps" / f"{safe_name(self.name)}-{key}.zip"


def _unsupervised(label: str, work: Callable[[], int]) -> None:
    work()


@dataclass(frozen=True)
class Run:
    """What a study is given. Results are always read back from disk, so a resumed run sees what a whole one does."""

    options: StudyOptions
    supervisor: Supervisor = _unsupervised

    def steps(self, label: str, steps: Sequence[Step], parallel: bool = True) -> list[Result]:
        """Run independent steps, in worker processes if `parallel`, and return their results in order.

        Workers take seconds to start, and take the steps in order: put the longest first.
        """
        paths = [step.checkpoint(self.options.out) for step in steps]
        workers = (self.options.workers or cpu_count()) if parallel else 1

        def work() -> int:
            pending = {path: step for path, step in zip(paths, steps, strict=True) if not _is_saved(path)}
            done = len(steps) - len(pending)
            progress.report(label, done, len(steps))
            for _ in _perform_all(pending, workers):
                done += 1
                progress.report(label, done, len(steps))
            return len(pending)

        self.supervisor(label, work)
        return [_load(path) for path in paths]


def run_study(name: str, options: StudyOptions, supervisor: Supervisor = _unsupervised) -> Path:
    """Run a study, or what is left of it, and return its page."""
    check_name(name)
    page = pkgutil.resolve_name(STUDIES[name])(Run(options, supervisor))
    with progress.step("Writing the page"):
        return write_study_page(page, options.out)


def _perform_all(pending: Mapping[Path, Step], workers: int) -> Iterator[None]:
    """Yield as each step is saved."""
    if workers == 1 or len(pending) < 2:
        for path, step in pending.items():
            _perform(step, path)
            yield None
        return
    try:
        # Importing torch looks to joblib like a leak, so it replaces that worker. No step is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        with parallel_config(backend="loky", inner_max_num_threads=1):
            parallel = Parallel(n_jobs=workers, batch_size=1, max_nbytes=None, return_as="generator_unordered")
            yield from parallel(delayed(_perform)(step, path) for path, step in pending.items())
    except BrokenProcessPool as error:
        raise EpitideError(
            "A worker process died, perhaps for lack of memory. The finished steps are kept: "
            "run the study again, with --workers 1 if need be."
        ) from error


def _perform(step: Step, path: Path) -> None:
    # The number of threads changes how sums are rounded, so it is one here as in a worker.
    with threadpool_limits(limits=1):
        _save(step.function(**step.arguments), path)


def _save(result: Result, path: Path) -> None:
    """A crash leaves the whole file or none."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, value in result.items():
            suffix, content = _encode(value)
            archive.writestr(f"{name}.{suffix}", content)
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}.part")
    unfinished.write_bytes(buffer.getvalue())
    move_into_place(unfinished, path)


def _is_saved(path: Path) -> bool:
    """False for a damaged file too, so that its step runs again."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (FileNotFoundError, zipfile.BadZipFile):
        return False


def _load(path: Path) -> Result:
    with zipfile.ZipFile(path) as archive:
        members = (member.rpartition(".") for member in archive.namelist())
        return {name: _decode(suffix, archive.read(f"{name}.{suffix}")) for name, _, suffix in members}


def _encode(value: object) -> tuple[str, bytes]:
    if isinstance(value, pd.DataFrame):
        return "parquet", value.to_parquet()
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return "npy", buffer.getvalue()
    return "json", json.dumps(value, default=_plain).encode()


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A step cannot return a {type(value).__name__}: return tables, arrays and JSON values.")


def _decode(suffix: str, content: bytes) -> object:
    if suffix == "parquet":
        return pd.read_parquet(io.BytesIO(content))
    return np.load(io.BytesIO(content), allow_pickle=False) if suffix == "npy" else json.loads(content)
