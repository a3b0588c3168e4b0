"""A mapper whose batches run on a Dask cluster. Jobs and outcomes travel over the connection, and nothing else does."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from epitide import __version__
from epitide.config.schema import TrainingSettings
from epitide.errors import InputError
from epitide.models.contract import Failure, Job, Mapper, Outcome
from epitide.models.execution.workers import WORKER_DIED, in_batches, process_mapper, run_batch

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)

WAIT_SECONDS = 30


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
