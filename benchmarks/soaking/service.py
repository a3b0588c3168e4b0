"""A workspace on a simulated clock, and the process that runs its commands without Prefect and can be killed."""

import datetime as dt
import gc
import logging
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from unittest.mock import patch

from epitide.errors import EpitideError
from epitide.operations.maintenance.retention import prune
from epitide.operations.maintenance.withdrawal import withdraw
from epitide.pipeline import publish
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.ingest import ingest_source, reporting_failures
from epitide.pipeline.jobs import Request
from epitide.pipeline.publication import downloads
from epitide.storage.database.connection import utc_now
from epitide.storage.packs import compaction
from epitide.storage.runs import recorded_run
from epitide.workspace import Workspace

SOURCE = "simulated"
CONFIG = """
[forecast]
models = ["autoregression"]
days = 3
weeks = 1
[training]
first_run_replays = 0
workers = 1
[publishing]
diagnosed_series = 0
[retention]
deliveries_days = 4
models_days = 1
publications_days = 2
publications_months = 2
[sources.{source}]
location = "{file}"
simulated = true
date = "date"
region = "region"
signals.cases.column = "cases"
"""
PATIENCE_SECONDS = 600

PROCESSES = multiprocessing.get_context("forkserver")
_LOADED = [name for name in sys.modules if name.startswith("epitide.")]
PROCESSES.set_forkserver_preload([*_LOADED, "epitide.models.forecasters.autoregression", "pandas.io.parquet"])


class SimulatedWorkspace(Workspace):
    def __init__(self, root: Path, day: dt.date) -> None:
        super().__init__(root)
        self.day = day

    def today(self) -> dt.date:
        return self.day


@contextmanager
def clock_at(day: dt.date) -> Iterator[None]:
    """The ledgers' times decide what is pruned. They keep their order within a day, from one process to the next."""

    def now() -> dt.datetime:
        return dt.datetime.combine(day, dt.time(6)) + dt.timedelta(seconds=time.monotonic() / 1000)

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("epitide.") and getattr(module, "utc_now", None) is utc_now:
                stack.enter_context(patch.object(module, "utc_now", now))
        yield


@contextmanager
def _without_pages() -> Iterator[None]:
    with (
        patch.object(publish, "site_content"),
        patch.object(publish, "write_site", lambda _, folder, *__: (folder / "index.html").touch()),
        patch.object(publish, "write_snapshot"),
        patch.object(downloads, "write_csv"),
        patch.object(downloads, "write_long_csv"),
    ):
        yield


@dataclass(frozen=True)
class Command:
    """The daily job, or the withdrawal of a delivery."""

    day: dt.date
    has_pages: bool
    withdrawn: int | None = None

    def run(self, root: Path, begin: Callable[[str], None]) -> None:
        workspace = SimulatedWorkspace(root, self.day)
        with (
            clock_at(self.day),
            patch.object(compaction, "FEWEST_ROWS", 1),  # So that even this small store is packed.
            ExitStack() if self.has_pages else _without_pages(),
        ):
            if self.withdrawn:
                begin("withdraw")
                withdraw(workspace, self.withdrawn, "A day was counted twice.")
            else:
                _daily(workspace, begin)


def _daily(workspace: Workspace, begin: Callable[[str], None]) -> None:
    """The steps of the daily flow."""
    begin("ingest")
    with recorded_run(workspace, "daily"):
        ingested = [ingest_source(workspace, SOURCE, workspace.today())]
        with reporting_failures(ingested):
            begin("forecast")
            job = start_job(workspace, Request(job="daily"))
            made = job.daily()
            begin("score")
            job.score(made.data)
            begin("publish")
            job.publish(made.data, made.batch)
            begin("prune")
            prune(workspace)


@dataclass(frozen=True)
class Ended:
    error: str | None


def _obey(root: Path, pipe: Connection) -> None:
    logging.disable(logging.WARNING)
    gc.freeze()
    while command := pipe.recv():
        try:
            command.run(root, pipe.send)
        except EpitideError as error:
            pipe.send(Ended(str(error)))
        else:
            pipe.send(Ended(None))


@dataclass
class Attempt:
    """`seconds` has the length of each stage that ended."""

    seconds: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    killed_in: str | None = None


class Service:
    """One process does all of a workspace's commands, until it is killed."""

    def __init__(self, root: Path, file: Path) -> None:
        root.mkdir()
        (root / "epitide.toml").write_text(CONFIG.format(source=SOURCE, file=file))
        self.root = root
        self._start()

    def _start(self) -> None:
        self._pipe, other_end = PROCESSES.Pipe()
        self._process = PROCESSES.Process(target=_obey, args=(self.root, other_end), daemon=True)
        self._process.start()
        other_end.close()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def attempt(self, command: Command, kill_in: str | None = None, kill_after: float = 0) -> Attempt:
        """Send SIGKILL `kill_after` seconds from the start of the stage `kill_in`, unless the command has ended."""
        self._pipe.send(command)
        attempt, stage, began, kill_at = Attempt(), None, 0.0, None
        while self._pipe.poll(max(kill_at - time.monotonic(), 0) if kill_at else PATIENCE_SECONDS):
            message, now = self._pipe.recv(), time.monotonic()
            if stage:
                attempt.seconds[stage] = now - began
            if isinstance(message, Ended):
                attempt.error = message.error
                return attempt
            stage, began = message, now
            if stage == kill_in:
                kill_at = now + kill_after
        assert kill_at, f"{command} hangs in the stage {stage}."
        self.stop()
        self._start()
        attempt.killed_in = stage
        return attempt
