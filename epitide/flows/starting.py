"""How a run is started: by a person, with the parameters of Prefect's run form, or by a schedule."""

import datetime as dt
from typing import Annotated

from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.states import Completed
from pydantic import Field

WorkspacePath = Annotated[
    str | None, Field(description="A folder. Left empty: the workspace that is served, or EPITIDE_WORKSPACE.")
]
Origin = Annotated[
    dt.date | None,
    Field(
        description="The origin date. Left empty: today, or the day after the newest observation if the data is old."
    ),
]
Models = Annotated[list[str] | None, Field(description="The ensemble's members. Left empty: those in the config.")]
Regions = Annotated[
    list[str] | None, Field(description="Forecast only these region codes, and carry the others forward.")
]

CATCH_UP_TAG = "catch-up"
MISSED_AFTER = dt.timedelta(hours=1)


def is_scheduled(run: FlowRun) -> bool:
    return run.auto_scheduled or CATCH_UP_TAG in run.tags


def due_time() -> dt.datetime | None:
    """When the current run was meant to start, if a schedule started it."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    return run.expected_start_time if run and is_scheduled(run) else None


def was_missed() -> bool:
    """Whether the current run is a scheduled one that starts long after its time, as after downtime."""
    due = due_time()
    return due is not None and dt.datetime.now(dt.UTC) - due > MISSED_AFTER


def skipped(reason: str) -> State[None]:
    return Completed(name="Skipped", message=reason)
