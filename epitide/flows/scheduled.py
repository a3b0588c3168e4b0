"""Telling a scheduled run from one that a person started."""

import datetime as dt

from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.states import Completed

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
