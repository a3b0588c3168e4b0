"""The ledger of runs. It is our own, so it holds with or without Prefect's history."""

import datetime as dt
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from epitide.storage.database.connection import Database, open_store, utc_now
from epitide.storage.files import clear_scratch
from epitide.storage.locks import run_lock
from epitide.storage.room import naming_a_full_disk
from epitide.workspace import Workspace


def daily_flow(is_routine: bool) -> str:
    """A run of some regions or of another origin neither stands for the day's run nor counts as its failure."""
    return "daily" if is_routine else "ad hoc"


@contextmanager
def recorded_run(workspace: Workspace, flow: str) -> Iterator[None]:
    """Wait for the workspace, then run the block and record how it ended."""
    with naming_a_full_disk(workspace.root), run_lock(workspace):
        clear_scratch(workspace)
        with open_store(workspace) as db:
            # We hold the lock, so a run that still counts as running has died.
            db.execute("UPDATE runs SET status = 'crashed' WHERE status = 'running'")
            run = db.next_number("runs", "run")
            db.insert("runs", run=run, flow=flow, started_at=utc_now(), status="running")
        try:
            yield
        except BaseException as error:
            with suppress(Exception):  # If even this cannot be stored, the run shows as crashed.
                cause = (str(error) or type(error).__name__) if isinstance(error, Exception) else "It was interrupted."
                _finish(workspace, run, "failed", cause)
            raise
        _finish(workspace, run, "completed", None)


def _finish(workspace: Workspace, run: int, status: str, detail: str | None) -> None:
    with open_store(workspace) as db:
        db.execute(
            "UPDATE runs SET finished_at = $now, status = $status, detail = $detail WHERE run = $run",
            now=utc_now(),
            status=status,
            detail=detail,
            run=run,
        )


def recent_runs(db: Database, count: int) -> list[dict[str, Any]]:
    """The last `count` runs and the last daily one, newest first."""
    return db.records(
        """
        FROM runs QUALIFY row_number() OVER (ORDER BY run DESC) <= $count
        OR run = max(run) FILTER (flow = 'daily') OVER () ORDER BY run DESC
        """,
        count=count,
    )


def note_scheduled_run(workspace: Workspace) -> None:
    with open_store(workspace) as db:
        db.insert("scheduled_runs", published_at=utc_now())


def is_made_up(workspace: Workspace, due: dt.datetime) -> bool:
    """Whether a scheduled run has published since."""
    since = due.astimezone(dt.UTC).replace(tzinfo=None)
    with open_store(workspace) as db:
        return bool(db.value("SELECT count(*) FROM scheduled_runs WHERE published_at >= $since", since=since))


def record_request(db: Database, today: dt.date, arguments: str, config: dict[str, Any]) -> None:
    number = db.next_number("requests", "request")
    known = {"today": today, "last_delivery": db.last_delivery, "config": json.dumps(config)}
    db.insert("requests", request=number, arguments=arguments, **known)


def requests_since(db: Database, delivery: int) -> list[dict[str, Any]]:
    """Those made once that delivery was stored, oldest first."""
    return db.records("FROM requests WHERE last_delivery >= $delivery ORDER BY request", delivery=delivery)


def last_job(db: Database, among: Collection[str]) -> str | None:
    job: str | None = db.value(
        "SELECT arg_max(arguments ->> 'job', request) FROM requests WHERE (arguments ->> 'job') IN $among",
        among=list(among),
    )
    return job
