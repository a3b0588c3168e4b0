"""Writing files so that a crash leaves either the whole file or none."""

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from epitide.errors import EpitideError
from epitide.storage.locks import RUN_WAIT_SECONDS, hold
from epitide.workspace import Workspace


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


def clear_scratch(workspace: Workspace) -> None:
    """Remove what a killed run left. Call it only under the run lock."""
    shutil.rmtree(workspace.private / "scratch", ignore_errors=True)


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
