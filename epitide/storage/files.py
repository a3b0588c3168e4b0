"""Files that survive a crash: each is written whole or not at all."""

import filecmp
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epitide.errors import EpitideError
from epitide.storage.room import FULL_DISK
from epitide.workspace import Workspace

_PARTIAL = ".partial-"
# Sharing smaller files would save next to nothing.
_SHARED_FROM_BYTES = 256_000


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
        if error.errno in FULL_DISK:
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
