"""Each stage of the daily job as a flow of its own."""

import datetime as dt
from typing import Annotated

from prefect import flow
from prefect.client.schemas.objects import State
from pydantic import Field

from epitide.flows.parameters import Models, Origin, Regions, WorkspacePath
from epitide.flows.scheduled import skipped, was_missed
from epitide.flows.watching import run_name, running_in
from epitide.models.registry import load_forecasters
from epitide.pipeline.forecast import check_regions
from epitide.pipeline.ingest import IngestOutcome, reporting_failures
from epitide.pipeline.origins import choose_vantage, day_or_today
from epitide.pipeline.publish import Published
from epitide.pipeline.train import Contexts, Trained
from epitide.tasks import origin as tasks
from epitide.tasks.ingest import ingest_sources
from epitide.tasks.reporting import report


@flow(name="epitide-ingest", flow_run_name=run_name, persist_result=False)
def ingest(
    workspace: WorkspacePath = None,
    as_of: Annotated[dt.date | None, Field(description="The day the files became known. Left empty: today.")] = None,
    sources: Annotated[list[str] | None, Field(description="Only these sources. Left empty: all.")] = None,
) -> list[IngestOutcome]:
    """Fetch the sources and store what is new. A repeated delivery adds nothing, and each is stored whole or not."""
    with running_in(workspace, "ingest") as space:
        outcomes = ingest_sources(space, day_or_today(space, as_of), sources or ())
        with reporting_failures(outcomes):
            return outcomes


@flow(name="epitide-waves", flow_run_name=run_name, persist_result=False)
def waves(workspace: WorkspacePath = None, origin: Origin = None) -> str:
    """Detect waves in the stored data. A second run continues from that origin's waves."""
    with running_in(workspace, "waves") as space:
        return tasks.detect_waves(tasks.load_data(space, choose_vantage(space, origin)))


@flow(name="epitide-retrain", flow_run_name=run_name, persist_result=False)
def retrain(
    workspace: WorkspacePath = None,
    origin: Origin = None,
    models: Models = None,
    from_scratch: Annotated[
        bool, Field(description="Ignore the earlier fits: search the orders again, and start the networks anew.")
    ] = False,
) -> list[Trained] | State[None]:
    """Fit the models in full, due or not, for the next forecast to use. A second run on the same data reuses them.

    A scheduled run that was missed is skipped, so that the daily one comes first. That refits whatever is due.
    """
    if was_missed():
        return skipped("Its time has passed, and the daily run refits whatever is due.")
    with running_in(workspace, "retrain") as space:
        forecasters = load_forecasters(space.config, models or ())
        data = tasks.load_data(space, choose_vantage(space, origin))
        return tasks.train_models(data, Contexts(data), forecasters, retrain_after_days=0, from_scratch=from_scratch)


@flow(name="epitide-forecast", flow_run_name=run_name, persist_result=False)
def forecast(
    workspace: WorkspacePath = None, origin: Origin = None, regions: Regions = None, models: Models = None
) -> dt.date:
    """Forecast from the stored data without publishing, and return the origin. A second run stores nothing more."""
    with running_in(workspace, "forecast") as space:
        forecasters = load_forecasters(space.config, models or ())
        data = tasks.load_data(space, choose_vantage(space, origin))
        check_regions(data, regions or ())
        contexts = Contexts(data)
        trained = tasks.train_models(data, contexts, forecasters, space.config.training.retrain_every_days)
        tasks.forecast(data, contexts, forecasters, trained, regions or ())
        return data.vantage.origin


@flow(name="epitide-score", flow_run_name=run_name, persist_result=False)
def score(workspace: WorkspacePath = None) -> int:
    """Score the forecasts whose truth is new or revised, and return how many. A second run finds none."""
    with running_in(workspace, "score") as space:
        return tasks.score(space)


@flow(name="epitide-publish", flow_run_name=run_name, persist_result=False)
def publish(workspace: WorkspacePath = None, origin: Origin = None) -> Published:
    """Publish an origin's stored forecasts. Equal content is published once, and a crash leaves the last in place."""
    with running_in(workspace, "publish") as space:
        data = tasks.load_data(space, choose_vantage(space, origin))
        published = tasks.publish(data)
        report(data, published)
        return published
