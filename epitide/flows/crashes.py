"""Showing killed runs as crashed. A killed process cannot say so itself, and Prefect would list it as running."""

from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from epitide.operations.notifications.notices import crash_notice
from epitide.operations.notifications.sending import raise_notices
from epitide.storage.locks import dead_runs
from epitide.workspace import Workspace

_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
_MESSAGE = "Its process ended without finishing the run."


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
