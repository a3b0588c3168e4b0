"""Runs independent jobs on several cores."""

from collections.abc import Callable, Sequence
from functools import partial

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import threadpool_limits

from epitide.models.contract import Failure, Job, Mapper, Outcome, map_in_turn

# A worker takes a few seconds to start and import the fitting libraries; fewer jobs than this rarely repay that.
FEWEST_JOBS_TO_SHARE = 200
# Several batches a worker even out jobs of unequal cost.
BATCHES_PER_WORKER = 8


def process_mapper(workers: int | None) -> Mapper:
    """A mapper over `workers` processes, or one for each core. Few jobs, or one worker, run in this process.

    Workers are kept between calls, and end when idle for five minutes or when this process exits.
    """
    return partial(_map, workers=workers or cpu_count())


def _map(function: Callable[[Job], Outcome], jobs: Sequence[Job], *, workers: int) -> list[Outcome | Failure]:
    if workers == 1 or len(jobs) < FEWEST_JOBS_TO_SHARE:
        return _run_batch(function, jobs)
    size = -(-len(jobs) // (workers * BATCHES_PER_WORKER))
    batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
    try:
        return _share(function, batches, workers)
    except BrokenProcessPool:
        # A dead worker takes the whole pool with it, so each batch is run alone to lose only the one at fault.
        return [outcome for batch in batches for outcome in _run_apart(function, batch, workers)]


def _share(
    function: Callable[[Job], Outcome], batches: Sequence[Sequence[Job]], workers: int
) -> list[Outcome | Failure]:
    with parallel_config(backend="loky", inner_max_num_threads=1):
        # Without max_nbytes=None, large arrays would reach workers read-only, unlike in this process.
        parallel = Parallel(n_jobs=workers, batch_size=1, max_nbytes=None)
        done = parallel(delayed(_run_batch)(function, batch) for batch in batches)
    return [outcome for batch in done for outcome in batch]


def _run_apart(function: Callable[[Job], Outcome], batch: Sequence[Job], workers: int) -> list[Outcome | Failure]:
    try:
        return _share(function, [batch], workers)
    except BrokenProcessPool:
        return [Failure("its worker process died, perhaps for lack of memory")] * len(batch)


def _run_batch(function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | Failure]:
    # The number of threads changes how sums are rounded, so it is one here as in a worker.
    with threadpool_limits(limits=1):
        return map_in_turn(function, jobs)
