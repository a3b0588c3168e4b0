"""Tasks that bring data in."""

import datetime as dt
from collections.abc import Sequence

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from epitide import progress
from epitide.stages import ingest
from epitide.stages.ingest import IngestOutcome
from epitide.workspace import Workspace


@task(name="ingest", task_run_name="ingest {name}", cache_policy=NO_CACHE)
def ingest_source(workspace: Workspace, name: str, as_of: dt.date) -> IngestOutcome:
    # Only the name is a parameter, since a source's address can hold a token.
    outcome = ingest.ingest_source(workspace, name, as_of)
    if outcome.error:
        get_run_logger().warning("%s", outcome.error)
    else:
        get_run_logger().info("%s: %d new or revised observations.", outcome.status.capitalize(), outcome.added)
    return outcome


def ingest_sources(workspace: Workspace, as_of: dt.date, only: Sequence[str] = ()) -> list[IngestOutcome]:
    names = ingest.choose_sources(workspace, only)
    return [ingest_source(workspace, name, as_of) for name in progress.track(names, "Fetching sources")]
