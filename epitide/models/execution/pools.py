"""Where work can run besides the calling thread: on threads, in local worker processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any, ClassVar, Protocol

from epitide import __version__
from epitide.models.limits import Outcome, check_deadline, seconds_left

WAIT_SECONDS = 30
IDLE_SECONDS = 300
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class WorkerLostError(Exception):
    """The worker died before it gave an outcome."""


class Pending(Protocol):
    def done(self) -> bool: ...

    def exception(self) -> BaseException | None: ...


class Pool(Protocol):
    size: int

    def submit(self, work: Callable[[], Any]) -> Pending: ...

    def result(self, pending: Any) -> Any:
        """Wait for the outcome. Raises `WorkerLostError`, or what the work raised."""


class Threads:
    """For work on large arrays, during which NumPy and LightGBM free the interpreter. The caller's deadline holds."""

    def __init__(self, executor: ThreadPoolExecutor, size: int) -> None:
        self._executor, self.size = executor, size

    @classmethod
    @contextmanager
    def started(cls, size: int) -> Iterator["Threads"]:
        executor = ThreadPoolExecutor(size, thread_name_prefix="partition")
        try:
            yield cls(executor, size)
        finally:
            executor.shutdown(cancel_futures=True)

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        return self._executor.submit(copy_context().run, work)

    def result(self, pending: Any) -> Any:
        check_deadline()
        return pending.result()


class Processes:
    """Workers are kept between uses, and end when idle for five minutes or when this process exits."""

    _executors: ClassVar[dict[int, Any]] = {}
    _lock = threading.Lock()

    def __init__(self, size: int) -> None:
        from joblib.externals import loky  # Slow to import, and small work never needs it.

        self.size = size
        self._loky: Any = loky

    def submit(self, work: Callable[[], Any]) -> Any:
        with self._lock:
            if self.size in self._executors:
                with suppress(self._loky.BrokenProcessPool):  # A dead worker takes the others with it.
                    return self._executors[self.size].submit(work)
            self._executors[self.size] = _executor(self.size, IDLE_SECONDS)
            return self._executors[self.size].submit(work)

    def result(self, pending: Any) -> Any:
        while not self._loky.wait([pending], timeout=min(seconds_left(), WAIT_SECONDS)).done:
            if seconds_left() <= 0:
                self._end_workers()
                check_deadline()
        try:
            return pending.result()
        except (self._loky.BrokenProcessPool, self._loky.process_executor.ShutdownExecutorError) as error:
            raise WorkerLostError from error

    def _end_workers(self) -> None:
        with self._lock:
            if executor := self._executors.pop(self.size, None):
                executor.shutdown(kill_workers=True)


def on_spare_process(work: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Start the work in a process that ends with it, and return the function that waits for its outcome."""
    executor = _executor(1, idle_seconds=None)
    pending = executor.submit(work)
    executor.shutdown(wait=False)
    outcome: Callable[[], Outcome] = pending.result
    return outcome


def _executor(size: int, idle_seconds: float | None) -> Any:
    from joblib.externals import loky

    return loky.ProcessPoolExecutor(
        size, timeout=idle_seconds, env=_ONE_THREAD, initializer=_end_with, initargs=(os.getpid(),)
    )


def _end_with(parent: int) -> None:
    """The worker of a run that was killed would wait for ever to hand in its outcome."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """Raises `OSError` or `ImportError` if the cluster cannot be used."""

    def __init__(self, client: Any) -> None:
        self._client = client
        client.wait_for_workers(1, timeout=WAIT_SECONDS)
        # A lambda travels by value, so a worker without Epitide can still say so.
        versions = client.run(lambda: __import__("epitide").__version__)
        if others := set(versions.values()) - {__version__}:
            raise ImportError(f"a worker has Epitide {min(others)}, not {__version__}")
        self.size: int = sum(client.nthreads().values())

    @classmethod
    @contextmanager
    def at(cls, address: str) -> Iterator["Cluster"]:
        import distributed

        dask: Any = distributed
        with dask.Client(address, timeout=WAIT_SECONDS, set_as_default=False) as client:
            yield cls(client)

    def submit(self, work: Callable[[], Any]) -> Any:
        # Inside a partial, the arguments are opaque to Dask, which would otherwise search them for tasks.
        return self._client.submit(work, pure=False)

    def result(self, pending: Any) -> Any:
        """Dask gives a dead worker's work to another, and gives up on work that kills several."""
        from distributed import CancelledError, KilledWorker

        while True:
            try:
                with suppress(TimeoutError):
                    return pending.result(timeout=WAIT_SECONDS)
            except KilledWorker as error:
                raise WorkerLostError from error
            except CancelledError as error:
                raise ConnectionError(error) from error
            check_deadline()
            self._client.wait_for_workers(1, timeout=WAIT_SECONDS)
