"""A locked file for each run that is under way. One that is no longer locked belongs to a run that was killed."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epitide.workspace import Workspace


def _folder(workspace: Workspace) -> Path:
    return workspace.private / "running"


@contextmanager
def marked_live(workspace: Workspace, flow: str, run_id: str) -> Iterator[None]:
    _folder(workspace).mkdir(parents=True, exist_ok=True)
    marker = _folder(workspace) / f"{flow}.{run_id}.run"
    with marker.with_suffix(".new").open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        marker.with_suffix(".new").replace(marker)  # Named only once it is locked, so that it never looks dead.
        try:
            yield
        finally:
            marker.unlink(missing_ok=True)


def dead_runs(workspace: Workspace) -> Iterator[tuple[str, str]]:
    """The flow and id of each killed run. A run is forgotten once the caller has dealt with it and asks for more."""
    for marker in sorted(_folder(workspace).glob("*.run")):
        with suppress(BlockingIOError, FileNotFoundError), marker.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if marker.exists():  # Otherwise it has just ended properly.
                flow, run_id, _ = marker.name.split(".")
                yield flow, run_id
                marker.unlink()
