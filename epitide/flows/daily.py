"""The daily job."""

import logging
from dataclasses import dataclass

from prefect import flow
from prefect.client.schemas.objects import State

from epitide.flows.starting import Models, Origin, Regions, WorkspacePath, due_time, skipped
from epitide.flows.watching import run_name, watching
from epitide.models.forecasting import Setup
from epitide.operations.health.waiting import seconds_left
from epitide.operations.maintenance.retention import prune
from epitide.operations.notifications.sending import send_heartbeat
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.ingest import IngestOutcome, reporting_failures, required_failures
from epitide.pipeline.jobs import Job, Request, check_names
from epitide.pipeline.publish import Published
from epitide.storage.locks import run_lock
from epitide.storage.runs import daily_flow, is_made_up, note_scheduled_run, recorded_run
from epitide.tasks.steps import as_task, ingest_sources, report, wait_for_sources

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class DailyOutcome:
    ingested: list[IngestOutcome]
    waves: str
    scored: int
    published: Published


@flow(name="epitide-daily", flow_run_name=run_name, persist_result=False)
def daily(
    workspace: WorkspacePath = None, origin: Origin = None, regions: Regions = None, models: Models = None
) -> DailyOutcome | State[None]:
    """Ingest, detect waves, retrain when due, forecast, score and publish.

    A second run on the same data changes nothing. A crash leaves the last publication in place, and the next run
    reuses the models that were finished. If a required source fails, the stored data is still forecast and published,
    and the run then fails.

    A scheduled run first waits for late data, up to its deadline. Of those that were missed, one makes today's
    forecast and the rest are skipped.
    """
    with watching(workspace, "daily") as space:
        Setup.of(space.config, models or ())  # A mistake must show before the wait for data.
        check_names(space.config)
        request = Request(job="daily", origin=origin, regions=regions, models=models)
        due, is_routine = due_time(), not (origin or regions)
        patience = seconds_left(space, due) if due else 0
        polled = wait_for_sources(space, patience) if patience > 0 else None
        with run_lock(space):
            if due and not polled and is_made_up(space, due):
                return skipped("A later scheduled run has already published.")
            with recorded_run(space, daily_flow(is_routine)):
                ingested = polled or ingest_sources(space, space.today())
                with reporting_failures(ingested):
                    outcome = _forecast_and_publish(start_job(space, request, as_task), ingested)
                    if due:
                        note_scheduled_run(space)
                    logger.info("%s", as_task("prune", "remove old files", lambda: prune(space)).summary)
                    if required_failures(ingested):
                        logger.warning("Published from the stored data: %s", outcome.published.page)
        if is_routine:
            send_heartbeat(space)
        return outcome


def _forecast_and_publish(job: Job, ingested: list[IngestOutcome]) -> DailyOutcome:
    made = job.daily()
    scored = job.score(made.data)
    published = job.publish(made.data, made.batch)
    report(made.data, published)
    return DailyOutcome(ingested, made.waves, scored, published)
