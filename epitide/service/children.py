"""Child processes that never outlive their parent: each stops when its standard input closes."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def child_process(
    module: str, arguments: Sequence[str], settings: Mapping[str, str], stop_seconds: float, **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a module for as long as the block lasts. Whatever it has started ends with it."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env={**os.environ, **settings},
        stdin=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C must reach the parent alone, which stops things in their order.
        **options,
    )
    try:
        yield process
    finally:
        try:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=stop_seconds)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def when_parent_ends(stop: Callable[[], object]) -> None:
    """In the child: call `stop`, from another thread, when the parent leaves its block or dies."""
    from_parent = os.dup(0)
    with open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        os.read(from_parent, 1)
        stop()

    threading.Thread(target=wait, daemon=True).start()
