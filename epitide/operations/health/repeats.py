"""Recognising a run that would only repeat the last one, before Prefect, the data or any model is loaded."""

import datetime as dt
from collections.abc import Sequence

from epitide import __version__
from epitide.config.catalog import load_catalog
from epitide.config.sources import SourceSettings
from epitide.errors import EpitideError
from epitide.fingerprint import digest, fingerprint
from epitide.operations.notifications.sending import addresses, send_heartbeat
from epitide.pipeline.fetching import fetch_again
from epitide.pipeline.origins import find_late
from epitide.storage.database.connection import ledger_marks, open_store
from epitide.storage.deliveries import last_delivery
from epitide.storage.files import scratch_folder
from epitide.storage.locks import run_in_progress, run_lock
from epitide.storage.problems import read_problems
from epitide.storage.publications import read_manifest
from epitide.storage.runs import daily_flow, recent_runs, recorded_run
from epitide.workspace import Workspace


class RunRequest:
    """A daily run with these arguments, today, under the present config and version."""

    def __init__(
        self, workspace: Workspace, origin: dt.date | None, regions: Sequence[str], models: Sequence[str]
    ) -> None:
        self._workspace = workspace
        self._stamp = workspace.private / "last-run"
        self._is_routine = not (origin or regions)
        self._asked = fingerprint(__version__, workspace.today(), workspace.config, origin, set(regions), list(models))
        self._run_before = self._last_run()

    def settle_if_repeat(self) -> bool:
        """If the last run was this same one and no source has changed, record a completed run and return True."""
        workspace = self._workspace
        if run_in_progress(workspace) or not self._stamp.is_file():
            return False
        with run_lock(workspace):
            if self._stamp.read_bytes() != self._state() or _has_more_to_do(workspace):
                return False
            with recorded_run(workspace, daily_flow(self._is_routine)):
                self._run_before = self._last_run() - 1
            self.remember()
        if self._is_routine:
            send_heartbeat(workspace)
        return True

    def remember(self) -> None:
        """Call it once the run has completed. Nothing is remembered if another run came before or after it."""
        state = self._state()
        if self._last_run() == self._run_before + 1:
            self._stamp.write_bytes(state)

    def _state(self) -> bytes:
        latest = self._workspace.latest
        with open_store(self._workspace) as db:
            marks = ledger_marks(db)
        has_pages = (latest / "index.html").is_file()
        return digest(self._asked, marks, read_manifest(latest), has_pages, _map_version(self._workspace)).encode()

    def _last_run(self) -> int:
        with open_store(self._workspace) as db:
            return max((int(run["run"]) for run in recent_runs(db, 1)), default=0)


def _map_version(workspace: Workspace) -> tuple[int, int] | None:
    if workspace.boundaries is None:
        return None
    try:
        status = workspace.boundaries.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _has_more_to_do(workspace: Workspace) -> bool:
    """A full run also waits for late data, and sends the notifications that could not be sent before."""
    if addresses(workspace) or any(not late.is_old for late in find_late(workspace)):
        return True
    return any(_has_changed(workspace, name, source) for name, source in load_catalog(workspace.config).sources.items())


def _has_changed(workspace: Workspace, name: str, source: SourceSettings) -> bool:
    """The file is fetched and thrown away, so that a new one is ingested by the flow and shown with it."""
    with open_store(workspace) as db:
        last = last_delivery(db, name, workspace.today())
        failed_before = bool(read_problems(db, "fetch", [name]))
    try:
        with scratch_folder(workspace) as scratch:
            fetched = fetch_again(workspace, source, last, scratch)
    except EpitideError:
        return last is not None and not failed_before
    return failed_before or last is None or fetched.sha256 != last.sha256
