"""Doing every run since a correction's first delivery again, as it would have gone on the right data.

Each keeps its own day, settings and deliveries. So the fits, the track record and the waves that the next run starts
from are those of a workspace that never had the wrong values.
"""

import json
import logging
from dataclasses import dataclass, field

from epitide import progress
from epitide.config.catalog import load_catalog
from epitide.errors import InputError
from epitide.pipeline.corrections.rebuilding import mark_publications, read_again_if_redeclared
from epitide.pipeline.detect import DetectionError, alerts
from epitide.pipeline.jobs import Job, Request, Supervisor, check_names, unsupervised
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.manifest import with_working_config, working_config
from epitide.pipeline.publish import publishable_batch
from epitide.storage import deliveries
from epitide.storage.batches import Batch, completing, numbers
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import ensemble_forecasts
from epitide.storage.notifications import retract_alerts
from epitide.storage.publications import record_publication
from epitide.storage.runs import record_request, requests_since
from epitide.workspace import Moment, PastWorkspace, Workspace

logger = logging.getLogger(__name__)


@dataclass
class Redone:
    """`published` has the last batch of each publication that the runs would have made, and `alerts` their keys."""

    runs: int = 0
    retracted: int = 0
    published: list[Batch] = field(default_factory=list)
    alerts: set[str] = field(default_factory=set)


def start_job(workspace: Workspace, request: Request, supervise: Supervisor = unsupervised) -> Job:
    """Finish any correction, and enter the request in the journal, so that a later correction can repeat it."""
    job = Job(workspace, request, supervise)
    settle(workspace)
    with open_store(workspace) as db:
        record_request(db, workspace.today(), request.model_dump_json(), working_config(workspace.config))
    return job


def settle(workspace: Workspace) -> Redone:
    """Apply changed declarations, and make again what was voided. After a crash it starts over. Hold the run lock."""
    check_names(workspace.config)
    for name, source in load_catalog(workspace.config).sources.items():
        read_again_if_redeclared(workspace, name, source)
    with open_store(workspace) as db:
        ledger = deliveries.list_corrections(db)
        if not (pending := [one for one in ledger if not one.settled]):
            return Redone()
        first = min(one.first_delivery or 0 for one in pending)
        deliveries.void_since(db, first)
        requests = requests_since(db, first)
    mark_publications(workspace)
    redone = Redone()
    for row in progress.track(requests, "Repeating the runs since the corrected delivery"):
        try:
            config = workspace.config
            config = with_working_config(config, json.loads(row["config"])) if row["config"] else config
            past = PastWorkspace(workspace, config, Moment(row["today"], row["last_delivery"], len(ledger)))
            _redo(Job(past, Request.model_validate_json(row["arguments"])), redone)
            redone.runs += 1
        except (InputError, DetectionError) as error:  # As it would have failed then, for lack of data perhaps.
            logger.info("The run of %s cannot be repeated. %s", row["today"], error)
    why = f"It rested on {' and '.join(one.subject for one in pending)}."
    with open_store(workspace) as db:
        redone.retracted = retract_alerts(db, first, redone.alerts, why, workspace.today())
        deliveries.mark_settled(db)
    return redone


def _redo(job: Job, redone: Redone) -> None:
    match job.request.job:
        case "daily":
            made = job.daily()
            _pass_as_published(made.data, made.batch, redone)
        case "publish":
            data = job.load()
            _pass_as_published(data, publishable_batch(data), redone)
        case "backtest":
            job.backtest()
        case "waves":
            job.detect(job.load())
        case "retrain":
            job.retrain(job.load())
        case "forecast":
            job.forecast(job.load())


def _pass_as_published(data: KnownData, batch: Batch, redone: Redone) -> None:
    with open_store(data.workspace) as db:
        batches = completing(db, batch)
        if ensemble_forecasts(db, numbers(batches)).empty:
            return
        record_publication(db, f"remade-{batch.batch}", batches, data.workspace.today())
    redone.published.append(batch)
    redone.alerts |= {alert.key for alert in alerts(data, numbers(batches))}
