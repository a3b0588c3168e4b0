"""Tasks that bring data in."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd
from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from epitide import progress
from epitide.operations.health.waiting import poll_sources
from epitide.operations.notifications.notices import quarantine_notices
from epitide.operations.notifications.sending import raise_notices
from epitide.pipeline import ingest
from epitide.pipeline.ingest import IngestOutcome
from epitide.tasks.artifacts import show_table, showing
from epitide.workspace import Workspace


@task(name="ingest", task_run_name="ingest {name}", cache_policy=NO_CACHE)
def ingest_source(workspace: Workspace, name: str, as_of: dt.date, accept: bool = False) -> IngestOutcome:
    # Only the name is a parameter, since a source's address can hold a token.
    outcome = ingest.ingest_source(workspace, name, as_of, accept)
    if outcome.error:
        get_run_logger().warning("%s", outcome.error)
    else:
        get_run_logger().info("%s", outcome.summary)
    return outcome


def ingest_sources(
    workspace: Workspace, as_of: dt.date, only: Sequence[str] = (), accept: bool = False
) -> list[IngestOutcome]:
    names = ingest.choose_sources(workspace, only)
    outcomes = [ingest_source(workspace, name, as_of, accept) for name in progress.track(names, "Fetching sources")]
    return _reported(workspace, outcomes)


def wait_for_sources(workspace: Workspace, seconds: float) -> list[IngestOutcome]:
    """Ingest every source, and poll for those that are late. Call it without the run lock."""

    def fetch(space: Workspace, name: str, as_of: dt.date) -> IngestOutcome:
        with progress.step("Fetching sources, and waiting for any that are late"):
            return ingest_source(space, name, as_of)

    return _reported(workspace, poll_sources(workspace, seconds, fetch))


def _reported(workspace: Workspace, outcomes: list[IngestOutcome]) -> list[IngestOutcome]:
    raise_notices(workspace, quarantine_notices(workspace, outcomes))
    rows = [(one.source, one.status, one.added, len(one.problems), str(one.error or "")) for one in outcomes]
    with showing("table of deliveries"):
        table = pd.DataFrame(rows, columns=["source", "status", "new or revised", "problems", "error"])
        show_table("ingested", table, "What each source delivered.")
    return outcomes
