"""Waiting until the server has recorded a process's tasks. Their states travel in the background, in order."""

import time
from contextlib import suppress
from typing import Any, Final
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.objects import TaskRun
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker

WAIT_SECONDS: Final = 10

_last_started: list[UUID] = []


def note_start(_task: Any, task_run: TaskRun, _state: Any) -> None:
    """Every task's `on_running` hook."""
    _last_started[:] = [task_run.id]


def wait_for_history() -> None:
    APILogWorker.drain_all(timeout=WAIT_SECONDS)
    EventsWorker.drain_all(timeout=WAIT_SECONDS)
    deadline = time.monotonic() + WAIT_SECONDS
    with get_client(sync_client=True) as client:
        while _last_started and time.monotonic() < deadline:
            with suppress(ObjectNotFound):
                if (state := client.read_task_run(_last_started[0]).state) and state.is_final():
                    break
            time.sleep(0.02)
    _last_started.clear()
