"""The steps of a run as Prefect tasks: any step of a job, bringing data in, and telling people what was found."""

import datetime as dt
import os
from collections.abc import Callable, Sequence
from urllib.parse import quote

import pandas as pd
from prefect import Task, get_run_logger, task
from prefect.artifacts import create_link_artifact
from prefect.cache_policies import NO_CACHE

from epitide import progress
from epitide.config.operating import SITE_VARIABLE
from epitide.operations.health.waiting import poll_sources
from epitide.operations.notifications import notices
from epitide.operations.notifications import sending as notifying
from epitide.operations.notifications.notices import quarantine_notices
from epitide.operations.notifications.sending import raise_notices
from epitide.pipeline import ingest
from epitide.pipeline.detect import new_waves
from epitide.pipeline.ingest import IngestOutcome
from epitide.pipeline.jobs import Outcome
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import late_sources
from epitide.pipeline.publish import Published
from epitide.strata import split_keys
from epitide.tasks.artifacts import headline_forecasts, leaderboard, problem_counts, show_table, showing
from epitide.tasks.history import note_start
from epitide.workspace import Workspace


def as_task(name: str, label: str, work: Callable[[], Outcome]) -> Outcome:
    """The task takes no parameter: Prefect would walk through each, and show it."""

    def step() -> Outcome:
        return work()

    return Task(step, name=name, task_run_name=lambda: label, cache_policy=NO_CACHE, on_running=[note_start])()


@task(name="ingest", task_run_name="ingest {name}", cache_policy=NO_CACHE, on_running=[note_start])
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


@task(name="report", task_run_name="report on {data.vantage.origin}", cache_policy=NO_CACHE, on_running=[note_start])
def report(data: KnownData, published: Published) -> None:
    """Show the publication in the UI, and raise its notices unless a later one has overtaken it."""
    folder = published.page.parent.resolve()
    if published.is_latest:
        for reason in late_sources(data.workspace):
            get_run_logger().warning("The output is stale. %s", reason)
        if notifying.addresses(data.workspace):
            notifying.raise_notices(data.workspace, notices.publication_notices(data, published.batches))
    with showing("summary of the publication"):
        site = os.environ.get(SITE_VARIABLE, "").rstrip("/")
        link = f"{site}/{quote(folder.name)}/" if site else (folder / published.page.name).as_uri()
        create_link_artifact(link, f"The forecast from {published.origin}", "page", "The published page.")
        show_table("headline-forecasts", headline_forecasts(data, published.batches), "The ensemble, for next week.")
        waves = split_keys(new_waves(data)[["region", "signal", "wave", "start_date", "status"]])
        show_table("new-waves", waves, "Since the last publication.")
        show_table("data-problems", problem_counts(folder), "With adjustments and fallbacks.")
        show_table("leaderboard", leaderboard(folder), "Below 1 beats the baseline.")
