"""Running a study's steps, each at most once."""

import pkgutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import threadpool_limits

from epitide import __version__, progress
from epitide.errors import EpitideError
from epitide.fingerprint import digest, fingerprint
from epitide.reports.study import write_study_page
from epitide.storage.files import safe_name
from epitide.studies import checkpoints
from epitide.studies.checkpoints import Result
from epitide.studies.options import StudyOptions
from epitide.studies.registry import STUDIES, check_name

Supervisor = Callable[[str, Callable[[], int]], object]
"""Is given each group's label and its work, which it must call. The work returns how many steps it had to run."""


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

    def step(self, name: str, function: Callable[..., Result], /, **arguments: Any) -> Result:
        """Run one step in this process."""
        return self.steps(name, [Step(name, function, arguments)])[0]

    def steps(self, label: str, steps: Sequence[Step], parallel: bool = True) -> list[Result]:
        """Run independent steps, in worker processes if `parallel`, and return their results in order.

        Workers take seconds to start, and take the steps in order: put the longest first.
        """
        paths = [step.checkpoint(self.options.out) for step in steps]
        workers = (self.options.workers or cpu_count()) if parallel else 1

        def work() -> int:
            pending = {path: step for path, step in zip(paths, steps, strict=True) if not checkpoints.is_saved(path)}
            done = len(steps) - len(pending)
            progress.report(label, done, len(steps))
            for _ in _perform_all(pending, workers):
                done += 1
                progress.report(label, done, len(steps))
            return len(pending)

        self.supervisor(label, work)
        return [checkpoints.load(path) for path in paths]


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
        checkpoints.save(step.function(**step.arguments), path)
