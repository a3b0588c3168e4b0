"""What every flow in a workspace does around its own work.

That includes showing killed runs as crashed. A killed process cannot say so itself, and Prefect would list it as
running.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from epitide.errors import EpitideError
from epitide.operations.notifications.broken_config import check_config
from epitide.operations.notifications.notices import crash_notice, failure_notice
from epitide.operations.notifications.sending import raise_notices, send_pending
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.jobs import Job, Request
from epitide.storage.locks import dead_runs, marked_live
from epitide.storage.room import naming_a_full_disk
from epitide.storage.runs import recorded_run
from epitide.tasks.artifacts import showing, showing_progress
from epitide.tasks.steps import as_task
from epitide.workspace import Workspace, default_root

logger = logging.getLogger(__name__)

_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
_MESSAGE = "Its process ended without finishing the run."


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
    check_config(workspace)  # A folder that is no workspace must be refused before anything is written to it.
    try:
        with naming_a_full_disk(workspace.root), marked_live(workspace, flow, str(flow_run.id)), showing_progress():
            with showing("crash of an earlier run"):
                settle_crashes(workspace)
            yield workspace
    except Exception as error:
        raise_notices(workspace, [failure_notice(workspace, flow, error)])
        _send(workspace)
        raise
    _send(workspace)


def _send(workspace: Workspace) -> None:
    if sent := send_pending(workspace):
        logger.info("Notifications sent: %d.", sent)


@contextmanager
def doing(path: str | None, request: Request) -> Iterator[Job]:
    """As `watching`, for a job whose steps are tasks. It waits for any other run in the workspace, and is recorded."""
    with watching(path, request.job) as workspace, recorded_run(workspace, request.job):
        yield start_job(workspace, request, as_task)


def settle_crashes(workspace: Workspace) -> int:
    """Mark and raise a notice for each of the workspace's killed runs, on any kind of server, and count them."""
    found = 0
    for flow, run_id in dead_runs(workspace):
        found += 1
        raise_notices(workspace, [crash_notice(flow, run_id)])
        with get_client(sync_client=True) as client:
            _mark_crashed(client, UUID(run_id))
    return found


def mark_abandoned_runs() -> None:
    """For a workspace's own server that has just started: whatever it lists as under way has died."""
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate({"state": _UNFINISHED})):
            _mark_crashed(client, run.id)


def _mark_crashed(client: SyncPrefectClient, run_id: UUID) -> None:
    try:
        state = client.read_flow_run(run_id).state
    except ObjectNotFound:  # It ran under another server.
        return
    if not (state and state.is_final()):
        client.set_flow_run_state(run_id, Crashed(message=_MESSAGE), force=True)
    unfinished = TaskRunFilter.model_validate({"flow_run_id": {"any_": [run_id]}, "state": _UNFINISHED})
    for task_run in client.read_task_runs(task_run_filter=unfinished):
        client.set_task_run_state(task_run.id, Crashed(message=_MESSAGE), force=True)
