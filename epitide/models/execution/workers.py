"""Runs independent jobs on several cores."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import ThreadpoolController

from epitide.models.contract import Failure, Job, Mapper, Outcome, map_in_turn
from epitide.models.limits import seconds_left, within

# A worker takes a few seconds to start and import the fitting libraries; fewer jobs than this rarely repay that.
FEWEST_JOBS_TO_SHARE = 200
# Several batches a worker even out jobs of unequal cost.
BATCHES_PER_WORKER = 8
WORKER_DIED = Failure("its worker process died, perhaps for lack of memory")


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
