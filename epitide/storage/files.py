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

from epitide.errors import EpitideError, FullDiskError
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

RUN_WAIT_SECONDS = 4 * 3600
_RUNNING = "running"
_PARTIAL = ".partial-"
# Sharing smaller files would save next to nothing.
_SHARED_FROM_BYTES = 256_000
_FULL_DISK = errno.ENOSPC, errno.EDQUOT
_FULL_DISK_WORDS = *map(os.strerror, _FULL_DISK), "database or disk is full"
# Less than the smallest run writes, with Prefect's history.
_LEAST_ROOM_BYTES = 5_000_000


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
        if error.errno in _FULL_DISK:
            raise
        place = f"{folder}, which leads to {folder.readlink()}," if folder.is_symlink() else folder
        reason = "it is not a folder, or is not mounted" if isinstance(error, FileExistsError) else error.strerror
        raise EpitideError(f"{place} cannot be written: {reason}. The publications are as they were.") from error


def share_unchanged(folder: Path, earlier: Path) -> None:
    """Make each large file that `earlier` has too a hard link to that one, where the file system has such links."""
    earlier = earlier.resolve()  # A rollback may move `latest` between the comparison and the link.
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
    """Each library has its own exception for a full disk. Most quote the system's words, but Prefect's do not."""
    try:
        yield
    except EpitideError:
        raise
    except Exception as error:
        if not any(words in str(error) for words in _FULL_DISK_WORDS) and _has_room(path):
            raise
        raise _full_disk(path) from error


def check_room(*folders: Path) -> None:
    """Each file system is tried once."""
    by_device = {folder.stat().st_dev: folder for folder in reversed(folders) if folder.is_dir()}
    for folder in by_device.values():
        if not _has_room(folder):
            raise _full_disk(folder)


def check_workspace_room(workspace: Workspace) -> None:
    check_room(workspace.root, workspace.private, workspace.prefect_home, workspace.published)


def _full_disk(path: Path) -> FullDiskError:
    return FullDiskError(
        f"The disk that holds {path} is full. Nothing that was stored is lost: free some space, and try again."
    )


def _has_room(folder: Path) -> bool:
    """By writing, since the free space that the system reports knows nothing of quotas."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_LEAST_ROOM_BYTES))
    except OSError as error:
        return error.errno not in _FULL_DISK
    return True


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
