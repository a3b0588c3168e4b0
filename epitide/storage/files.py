"""Files that survive a crash: each is written whole or not at all, and a lock dies with its process."""

import errno
import fcntl
import filecmp
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from epitide.errors import EpitideError
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

RUN_WAIT_SECONDS = 4 * 3600
_RUNNING = "running"
_PARTIAL = ".partial-"
# Sharing smaller files would save next to nothing.
_SHARED_FROM_BYTES = 256_000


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


def safe_name(text: str) -> str:
    """A file name that resembles `text` and cannot leave its folder."""
    return re.sub(r"[^A-Za-z0-9._-]+", "_", text)[-80:].lstrip(".") or "_"


@contextmanager
def scratch_folder(workspace: Workspace) -> Iterator[Path]:
    """An empty folder on the workspace's own disk, so that moving a file out of it is atomic."""
    parent = workspace.private / "scratch"
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        yield Path(folder)


@contextmanager
def staging_folder(workspace: Workspace) -> Iterator[Path]:
    """An empty folder from which a move into `published` is atomic, even if that is on another file system."""
    with naming_unwritable(workspace.published):
        workspace.published.mkdir(exist_ok=True)
        hidden = tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=workspace.published)
    with hidden, scratch_folder(workspace) as scratch:
        # Only trying tells, since two mounts of one device refuse a move too.
        try:
            folder = Path(hidden.name).rename(scratch / "staged")
        except OSError:
            folder = Path(hidden.name)
        yield folder


@contextmanager
def naming_unwritable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        place = f"{folder}, which leads to {folder.readlink()}," if folder.is_symlink() else folder
        reason = "it is not a folder, or is not mounted" if isinstance(error, FileExistsError) else error.strerror
        raise EpitideError(f"{place} cannot be written: {reason}. The publications are as they were.") from error


def share_unchanged(folder: Path, earlier: Path) -> None:
    """Make each large file that `earlier` has too a hard link to that one, where the file system has such links."""
    for path in [path for path in folder.rglob("*") if path.is_file() and path.stat().st_size >= _SHARED_FROM_BYTES]:
        twin, link = earlier / path.relative_to(folder), path.with_name(f"{path.name}.link")
        with suppress(OSError):
            if filecmp.cmp(path, twin, shallow=False):
                link.hardlink_to(twin)
                link.replace(path)


def clear_scratch(workspace: Workspace) -> None:
    """Remove what a killed run left. Call it only under the run lock."""
    shutil.rmtree(workspace.private / "scratch", ignore_errors=True)
    for folder in workspace.published.glob(f"{_PARTIAL}*"):
        shutil.rmtree(folder, ignore_errors=True)


def keeping_files(workspace: Workspace) -> AbstractContextManager[None]:
    """Held by whatever removes old files and by whatever reads them outside a run, so that the two take turns."""
    return hold(workspace.private / "files.lock", RUN_WAIT_SECONDS, "a backup, reproduction or pruning is under way")


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    """Each library has its own exception for a full disk, but all of them quote the system's words."""
    try:
        yield
    except EpitideError:
        raise
    except Exception as error:
        if not any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT)):
            raise
        raise EpitideError(
            f"The disk that holds {path} is full. Nothing that was stored is lost: free some space, and try again."
        ) from error


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move_into_place(finished: Path, destination: Path) -> None:
    """Rename a finished file or folder, once all of it is on disk."""
    for path in [*finished.rglob("*"), finished]:
        flush(path)
    destination.parent.mkdir(parents=True, exist_ok=True)
    finished.replace(destination)
    flush(destination.parent)
