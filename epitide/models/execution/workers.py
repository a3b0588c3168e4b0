"""Runs independent jobs, or the partitions of many series, in this process, on several cores or on a Dask cluster."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from typing import Self

from threadpoolctl import ThreadpoolController

from epitide.config.schema import TrainingSettings
from epitide.errors import InputError
from epitide.models.contract import Failure, Job, Outcome, map_in_turn
from epitide.models.execution.pools import Cluster, Pending, Pool, Processes, Threads, WorkerLostError
from epitide.models.limits import check_deadline, within

logger = logging.getLogger(__name__)

# A worker takes seconds to start, and memory of its own. Less work than this rarely repays that.
FEWEST_JOBS_TO_SHARE = 200
FEWEST_ROWS_TO_SHARE = 8000
ROWS_PER_PARTITION = 1000
# On smaller arrays, threads mostly wait for each other.
FEWEST_ROWS_A_THREAD = 50
MOST_THREADS = 4
# Several batches a worker even out jobs of unequal cost.
BATCHES_PER_WORKER = 8
# One under way, and one that is ready for when it ends.
IN_FLIGHT_PER_WORKER = 2
CLUSTER_RETRY_SECONDS = 600
WORKER_DIED = Failure("its worker process died, perhaps for lack of memory")

Work = Callable[[], Outcome]

# By address. Each step of a run has its own `Workers`, and would otherwise wait for a dead cluster again.
_unusable_until: dict[str, float] = {}


@dataclass(frozen=True)
class Workers:
    """A `Mapper` over `processes` processes, or one for each core, or over the Dask cluster at `address`.

    Once the cluster proves unusable, the work stays on this machine for a while, where it gives the same outcomes.
    `limit_seconds` is for each job.
    """

    processes: int | None = 1
    limit_seconds: float | None = None
    address: str | None = None

    @classmethod
    def of(cls, settings: TrainingSettings) -> Self:
        if settings.dask and not find_spec("distributed"):
            raise InputError("training.dask needs Dask. Run `pip install '.[dask]'` in Epitide's clone.")
        return cls(settings.workers, settings.series_limit_seconds, settings.dask)

    def __call__(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | Failure]:
        outcomes: list[Outcome | Failure] = []

        def share(pool: Pool) -> Iterator[list[Outcome | Failure]]:
            left = jobs[len(outcomes) :]
            size = max(1, -(-len(left) // (pool.size * BATCHES_PER_WORKER)))
            batches = [left[start : start + size] for start in range(0, len(left), size)]
            works = (partial(_run_batch, function, batch, self.limit_seconds) for batch in batches)
            return _in_order(pool, works, lambda number, _: [WORKER_DIED] * len(batches[number]))

        for batch in self._shared(share, on_cluster=bool(jobs), on_processes=len(jobs) >= FEWEST_JOBS_TO_SHARE):
            outcomes += batch
        return outcomes + _run_batch(function, jobs[len(outcomes) :], self.limit_seconds)

    def map_partitions(
        self,
        function: Callable[[Job], Outcome],
        take: Callable[[slice], Job],
        rows: int,
        size: int | None = None,
        series_per_row: int = 1,
        is_vectorised: bool = False,
    ) -> Iterator[Outcome]:
        """`function(take(partition))` for each partition of `rows` rows, in order. No rows make one empty partition.

        `take` runs here, shortly before its partition is due, and `function` must be picklable. What it raises is
        raised here. A partition that keeps losing its worker runs here. Work that `is_vectorised`, and too small for
        other processes, is shared among threads.
        """
        size = size or ROWS_PER_PARTITION
        is_large = rows > size and rows * series_per_row >= FEWEST_ROWS_TO_SHARE
        threads = min(self.threads, rows // FEWEST_ROWS_A_THREAD) if is_vectorised and not is_large else 1
        if threads > 1:
            size = math.ceil(rows / (threads * math.ceil(rows / (threads * size))))
        left = deque(slice(start, min(start + size, rows)) for start in range(0, max(rows, 1), size))

        def works() -> Iterator[Work[Outcome]]:
            return (partial(_on_one_thread, function, take(partition)) for partition in list(left))

        def share(pool: Pool) -> Iterator[Outcome]:
            return _in_order(pool, works(), lambda _, work: work())

        for outcome in self._shared(share, on_cluster=is_large, on_processes=is_large):
            left.popleft()
            yield outcome
        yield from on_threads(works(), threads)

    @property
    def threads(self) -> int:
        return min(self.processes or _cores(), MOST_THREADS)

    def _shared(
        self, share: Callable[[Pool], Iterator[Outcome]], *, on_cluster: bool, on_processes: bool
    ) -> Iterator[Outcome]:
        """The outcomes that other processes give. `share` sends them whatever is not yet done."""
        if self.address and on_cluster and time.monotonic() >= _unusable_until.get(self.address, 0):
            try:
                with Cluster.at(self.address) as cluster:
                    yield from share(cluster)
                return
            except (OSError, ImportError) as error:
                logger.warning("The Dask cluster at %s cannot be used, so the work runs here: %s", self.address, error)
                _unusable_until[self.address] = time.monotonic() + CLUSTER_RETRY_SECONDS
        if on_processes and (size := self.processes or _cores()) > 1:
            yield from share(Processes(size))


def on_threads(works: Iterator[Work[Outcome]], threads: int) -> Iterator[Outcome]:
    """Their outcomes in order. The libraries' own threads are limited for the whole process, so that is done once."""
    with ThreadpoolController().limit(limits=1):
        if threads > 1:
            with Threads.started(threads) as pool:
                yield from _in_order(pool, works, lambda _, work: work())
        else:
            for work in works:
                check_deadline()
                yield work()


@cache
def _cores() -> int:
    from joblib import cpu_count  # Slow to import. Unlike Python's own count, it knows a container's limit.

    return int(cpu_count())


def _in_order(
    pool: Pool, works: Iterator[Work[Outcome]], if_lost: Callable[[int, Work[Outcome]], Outcome]
) -> Iterator[Outcome]:
    """`if_lost` answers for work that loses its worker twice, given its number."""
    flying: deque[tuple[int, Work[Outcome], Pending]] = deque()

    def oldest() -> Outcome:
        number, work, pending = flying.popleft()
        outcome: Outcome
        try:
            outcome = pool.result(pending)
        except WorkerLostError:
            # Other work may have killed the worker, so this runs again before whatever was lost with it.
            try:
                outcome = pool.result(pool.submit(work))
            except WorkerLostError:
                outcome = if_lost(number, work)
            for place, (later, its_work, its_pending) in enumerate(list(flying)):
                if its_pending.done() and its_pending.exception():
                    flying[place] = later, its_work, pool.submit(its_work)
        return outcome

    for number, work in enumerate(works):
        flying.append((number, work, pool.submit(work)))
        if len(flying) >= IN_FLIGHT_PER_WORKER * pool.size:
            yield oldest()
    while flying:
        yield oldest()


def _on_one_thread(function: Callable[[Job], Outcome], job: Job) -> Outcome:
    """The number of threads changes how sums are rounded, so it is one here as in a worker."""
    with ThreadpoolController().limit(limits=1):
        return function(job)


def _run_batch(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], limit_seconds: float | None
) -> list[Outcome | Failure]:
    pools = ThreadpoolController()

    def on_one_thread(job: Job) -> Outcome:
        pools.limit(limits=1)  # OpenMP's limit belongs to the calling thread, and a timed job has its own.
        return function(job)

    with pools.limit(limits=1):
        return map_in_turn(lambda job: within(limit_seconds, partial(on_one_thread, job), "series_limit_seconds"), jobs)
