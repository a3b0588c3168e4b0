"""Taking turns in a workspace. A lock dies with its process."""

import fcntl
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from epitide.errors import EpitideError
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

RUN_WAIT_SECONDS = 4 * 3600
_RUNNING = "running"


def _lock(path: Path) -> FileLock:
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path, is_singleton=True)  # One object a path lets a thread take a lock that it already holds.


@contextmanager
def hold(path: Path, wait_seconds: float, activity: str) -> Iterator[None]:
    lock = _lock(path)
    try:
        try:
            lock.acquire(timeout=min(2, wait_seconds))
        except Timeout:
            logger.warning("Waiting: %s.", activity)
            lock.acquire(timeout=wait_seconds)
    except Timeout:
        raise EpitideError(f"Gave up after {wait_seconds:g} s: {activity}. Try again when it has finished.") from None
    try:
        yield
    finally:
        lock.release()


def run_lock(workspace: Workspace) -> AbstractContextManager[None]:
    """Be the only run that changes this workspace; others wait their turn."""
    return hold(workspace.private / "run.lock", RUN_WAIT_SECONDS, "another run is using this workspace")


def run_in_progress(workspace: Workspace) -> bool:
    return is_held(workspace.private / "run.lock")


def is_held(path: Path) -> bool:
    """Whether another process, or thread, holds the lock."""
    try:
        with _lock(path).acquire(timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def marked_live(workspace: Workspace, flow: str, run_id: str) -> Iterator[None]:
    """A locked file for a run that is under way. One that is no longer locked belongs to a run that was killed."""
    (workspace.private / _RUNNING).mkdir(parents=True, exist_ok=True)
    marker = (workspace.private / _RUNNING) / f"{flow}.{run_id}.run"
    with marker.with_suffix(".new").open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        marker.with_suffix(".new").replace(marker)  # Named only once it is locked, so that it never looks dead.
        try:
            yield
        finally:
            marker.unlink(missing_ok=True)


def dead_runs(workspace: Workspace) -> Iterator[tuple[str, str]]:
    """The flow and id of each killed run. A run is forgotten once the caller has dealt with it and asks for more."""
    for marker in sorted((workspace.private / _RUNNING).glob("*.run")):
        with suppress(BlockingIOError, FileNotFoundError), marker.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if marker.exists():  # Otherwise it has just ended properly.
                flow, run_id, _ = marker.name.split(".")
                yield flow, run_id
                marker.unlink()


def keeping_files(workspace: Workspace) -> AbstractContextManager[None]:
    """Held by whatever removes old files and by whatever reads them outside a run, so that the two take turns."""
    return hold(workspace.private / "files.lock", RUN_WAIT_SECONDS, "a backup, reproduction or pruning is under way")
