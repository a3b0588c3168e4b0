"""What every flow in a workspace does around its own work."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prefect.runtime import flow_run

from epitide.errors import EpitideError
from epitide.flows.crashes import settle_crashes
from epitide.operations.notifications.notices import failure_notice
from epitide.operations.notifications.sending import raise_notices, send_pending
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.jobs import Job, Request
from epitide.storage.locks import marked_live
from epitide.storage.runs import recorded_run
from epitide.tasks.artifacts import showing, showing_progress
from epitide.tasks.steps import as_task
from epitide.workspace import Workspace, default_root

logger = logging.getLogger(__name__)


def run_name() -> str:
    """Such as `daily 2026-03-02`, or `forecast from 2026-02-01 for North with arima`."""
    given, words = flow_run.parameters, [str(flow_run.flow_name).removeprefix("epitide-")]
    if origin := given.get("origin"):
        words.append(f"from {origin}")
    else:
        with suppress(EpitideError):  # The run itself will report a broken config.
            words.append(str(Workspace(given.get("workspace") or default_root()).today()))
    for word, key in (("for", "regions"), ("of", "sources"), ("with", "models")):
        if names := given.get(key):
            words.append(f"{word} {', '.join(names) if len(names) <= 3 else f'{len(names)} {key}'}")
    return " ".join(words)


@contextmanager
def watching(path: str | None, flow: str) -> Iterator[Workspace]:
    """Open the workspace, show the run's progress, notice its failure or death, and send the notifications owed."""
    workspace = Workspace(path or default_root())
    _ = workspace.config  # A folder that is no workspace must be refused before anything is written to it.
    try:
        with marked_live(workspace, flow, str(flow_run.id)), showing_progress():
            with showing("crash of an earlier run"):
                settle_crashes(workspace)
            yield workspace
    except Exception as error:
        raise_notices(workspace, [failure_notice(workspace, flow, error)])
        _send(workspace)
        raise
    _send(workspace)


@contextmanager
def running_in(path: str | None, flow: str) -> Iterator[Workspace]:
    """As `watching`, and also wait for any other run in the workspace, and record this one."""
    with watching(path, flow) as workspace, recorded_run(workspace, flow):
        yield workspace


def _send(workspace: Workspace) -> None:
    if sent := send_pending(workspace):
        logger.info("Notifications sent: %d.", sent)


@contextmanager
def doing(path: str | None, request: Request) -> Iterator[Job]:
    """As `running_in`, for a job whose steps are tasks."""
    with running_in(path, request.job) as workspace:
        yield start_job(workspace, request, as_task)
