"""The child of `epitide serve` that registers the deployments and starts their runs, each in a process of its own.

`python -m epitide.service.runner_process PIPE` writes to the pipe when they are registered.
"""

import asyncio
import datetime as dt
import logging
import os
import signal
import sys
import time
import traceback
from typing import Any
from uuid import UUID

from epitide.service.children import when_parent_ends
from epitide.service.deployments import describe_deployments
from epitide.service.server import answers
from epitide.workspace import Workspace, default_root

POLL_SECONDS = 3
STOP_SECONDS = 40
CRASH_CHECK_SECONDS = 15

logger = logging.getLogger(__name__)


def main() -> None:
    when_parent_ends(_stop)
    try:
        workspace = Workspace(default_root())
        project = describe_deployments(workspace)
        # Before Prefect is imported, so that runs get the same settings as under a worker.
        os.environ.update(project["definitions"]["pool"]["job_variables"]["env"])
        asyncio.run(_run(workspace, project["deployments"]))
    except Exception:
        traceback.print_exc()
    finally:
        os.killpg(0, signal.SIGKILL)  # A run's own workers must end too, even if the parent is no longer there.


def _stop() -> None:
    """If the parent was killed, the server has gone too, and a run would try to reach it for a long time."""
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_SECONDS)
    os.killpg(0, signal.SIGKILL)


async def _run(workspace: Workspace, definitions: list[dict[str, Any]]) -> None:
    from prefect.flows import load_flow_from_entrypoint
    from prefect.runner import Runner
    from prefect.schedules import Schedule
    from prefect.types.entrypoint import EntrypointType

    from epitide.flows.watching import mark_abandoned_runs

    deployments = {
        definition["name"]: await load_flow_from_entrypoint(definition["entrypoint"]).ato_deployment(
            definition["name"],
            schedules=[Schedule(**schedule) for schedule in definition["schedules"]],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for definition in definitions
    }
    while not answers(os.environ["PREFECT_API_URL"]):
        time.sleep(0.1)
    await asyncio.to_thread(mark_abandoned_runs)
    runner = Runner(name="epitide", query_seconds=POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=False)
    ids = {name: await runner.aadd_deployment(deployment) for name, deployment in deployments.items()}
    await _make_up_for_downtime(workspace, ids)
    with os.fdopen(int(sys.argv[1]), "wb") as pipe:
        pipe.write(b"ready")
    watch = asyncio.create_task(_watch_for_crashes(workspace))
    await runner.start()
    watch.cancel()


async def _make_up_for_downtime(workspace: Workspace, ids: dict[str, UUID]) -> None:
    """Replace all the scheduled runs that were missed with one daily run."""
    from prefect import get_client
    from prefect.client.schemas.objects import State
    from prefect.states import Scheduled

    from epitide.flows.starting import CATCH_UP_TAG, is_scheduled
    from epitide.operations.health.waiting import missed_daily_run

    async with get_client() as client:
        now = dt.datetime.now(dt.UTC)
        for run in await client.get_scheduled_flow_runs_for_deployments(list(ids.values()), scheduled_before=now):
            if is_scheduled(run):
                await client.delete_flow_run(run.id)
        if due := missed_daily_run(workspace, now):
            state: State[Any] = Scheduled(scheduled_time=due)
            await client.create_flow_run_from_deployment(ids["daily"], state=state, tags=[CATCH_UP_TAG])


async def _watch_for_crashes(workspace: Workspace) -> None:
    """Tell of a killed run now, rather than at the next run."""
    from epitide.flows.watching import settle_crashes
    from epitide.operations.notifications.sending import send_pending

    while True:
        try:
            current = Workspace(workspace.root)  # The config may have changed.
            if await asyncio.to_thread(settle_crashes, current):
                await asyncio.to_thread(send_pending, current)
        except Exception as error:  # The schedules must go on.
            logger.warning("Could not check for crashed runs: %s", error)
        await asyncio.sleep(CRASH_CHECK_SECONDS)


if __name__ == "__main__":
    main()
