"""Telling that a disk is full."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epitide.errors import EpitideError, FullDiskError
from epitide.workspace import Workspace

FULL_DISK = errno.ENOSPC, errno.EDQUOT
_FULL_DISK_WORDS = *map(os.strerror, FULL_DISK), "database or disk is full"
# Less than the smallest run writes, with Prefect's history.
_LEAST_ROOM_BYTES = 5_000_000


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
        return error.errno not in FULL_DISK
    return True
