"""Runs independent jobs on several cores, or on a Dask cluster."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import ThreadpoolController

from epitide import __version__
from epitide.config.schema import TrainingSettings
from epitide.errors import InputError
from epitide.models.contract import Failure, Job, Mapper, Outcome, map_in_turn
from epitide.models.limits import seconds_left, within

# A worker takes a few seconds to start and import the fitting libraries; fewer jobs than this rarely repay that.
FEWEST_JOBS_TO_SHARE = 200
# Several batches a worker even out jobs of unequal cost.
BATCHES_PER_WORKER = 8
WORKER_DIED = Failure("its worker process died, perhaps for lack of memory")

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)

WAIT_SECONDS = 30


def process_mapper(workers: int | None, limit_seconds: float | None = None) -> Mapper:
    """A mapper over `workers` processes, or one for each core. Few jobs, or one worker, run in this process.

    Workers are kept between calls, and end when idle for five minutes or when this process exits. `limit_seconds` is
    for each job.
    """
    return partial(_map, workers=workers or cpu_count(), limit_seconds=limit_seconds)


def in_batches(jobs: Sequence[Job], workers: int) -> list[Sequence[Job]]:
    size = -(-len(jobs) // (workers * BATCHES_PER_WORKER))
    return [jobs[start : start + size] for start in range(0, len(jobs), size)]


def run_batch(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], limit_seconds: float | None
) -> list[Outcome | Failure]:
    pools = ThreadpoolController()

    def on_one_thread(job: Job) -> Outcome:
        pools.limit(limits=1)  # OpenMP's limit belongs to the calling thread, and a timed job has its own.
        return function(job)

    # The number of threads changes how sums are rounded, so it is one here as in a worker.
    with pools.limit(limits=1):
        return map_in_turn(lambda job: within(limit_seconds, partial(on_one_thread, job), "series_limit_seconds"), jobs)


def _map(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], *, workers: int, limit_seconds: float | None
) -> list[Outcome | Failure]:
    if workers == 1 or len(jobs) < FEWEST_JOBS_TO_SHARE:
        return run_batch(function, jobs, limit_seconds)
    batches = in_batches(jobs, workers)
    work = {number: partial(run_batch, function, batch, limit_seconds) for number, batch in enumerate(batches)}
    done = _share(work, workers)
    while unfinished := [number for number in work if number not in done]:
        # A dead worker takes the pool with it, so the batches that were under way run alone to find the one at fault.
        for number in unfinished[:workers]:
            done[number] = _share({number: work[number]}, workers).get(number, [WORKER_DIED] * len(batches[number]))
        done |= _share({number: work[number] for number in unfinished[workers:]}, workers)
    return [outcome for number in work for outcome in done[number]]


def _share(work: Mapping[int, Callable[[], Outcome]], workers: int) -> dict[int, Outcome]:
    """The outcomes that arrived before any worker died."""
    done = {}
    with suppress(BrokenProcessPool), parallel_config(backend="loky", inner_max_num_threads=1):
        # Without max_nbytes=None, large arrays would reach workers read-only, unlike in this process.
        parallel = Parallel(n_jobs=workers, batch_size=1, max_nbytes=None, return_as="generator_unordered")
        # joblib ends the workers when the wait for one outcome times out, so each wait gets the time that is left.
        parallel.timeout = seconds_left()
        for number, outcome in parallel(delayed(_numbered)(*item) for item in work.items()):
            done[number], parallel.timeout = outcome, seconds_left()
    return done


def _numbered(number: int, work: Callable[[], Outcome]) -> tuple[int, Outcome]:
    return number, work()


def configured_mapper(settings: TrainingSettings) -> Mapper:
    local = process_mapper(settings.workers, settings.series_limit_seconds)
    return ClusterMapper(settings.dask, settings.series_limit_seconds, local) if settings.dask else local


class ClusterMapper:
    """Once the cluster proves unusable, the work stays on this machine, where it gives the same outcomes."""

    def __init__(self, address: str, limit_seconds: float, local: Mapper) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("training.dask needs Dask. Run `pip install '.[dask]'` in Epitide's clone.") from None
        self._dask: Any = distributed
        self._address, self._limit_seconds, self._local = address, limit_seconds, local
        self._is_usable = True

    def __call__(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | Failure]:
        if jobs and self._is_usable:
            try:
                return self._map(function, jobs)
            except (OSError, ImportError) as error:
                logger.warning("The Dask cluster at %s cannot be used, so fits run here: %s", self._address, error)
                self._is_usable = False
        return self._local(function, jobs)

    def _map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | Failure]:
        with self._dask.Client(self._address, timeout=WAIT_SECONDS, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=WAIT_SECONDS)
            # A lambda travels by value, so a worker without Epitide can still say so.
            versions = client.run(lambda: __import__("epitide").__version__)
            if others := set(versions.values()) - {__version__}:
                raise ImportError(f"a worker has Epitide {min(others)}, not {__version__}")
            batches = in_batches(jobs, len(versions))
            # Inside a partial, the jobs are opaque to Dask, which would otherwise search them for tasks.
            futures = [
                client.submit(partial(run_batch, function, batch, self._limit_seconds), pure=False) for batch in batches
            ]
            done = [self._wait(client, future, len(batch)) for future, batch in zip(futures, batches, strict=True)]
        return [outcome for batch in done for outcome in batch]

    def _wait(self, client: Client, future: Future[Any], size: int) -> list[Any]:
        """Dask gives a dead worker's batch to another, and gives up on one that kills several."""
        while True:
            try:
                with suppress(TimeoutError):
                    return list(future.result(timeout=WAIT_SECONDS))
            except self._dask.KilledWorker:
                return [WORKER_DIED] * size
            except self._dask.CancelledError as error:
                raise ConnectionError(error) from error
            client.wait_for_workers(1, timeout=WAIT_SECONDS)
