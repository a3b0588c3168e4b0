"""The daily job."""

from dataclasses import dataclass

from prefect import flow

from epitide.flows.parameters import Models, Origin, Regions, WorkspacePath, running_in
from epitide.models.registry import load_forecasters
from epitide.stages.forecasting import check_regions
from epitide.stages.ingest import IngestOutcome, reporting_failures
from epitide.stages.origins import choose_vantage, first_run_vantages
from epitide.stages.publishing import Published
from epitide.stages.training import Contexts
from epitide.tasks import origin as tasks
from epitide.tasks.ingest import ingest_sources


@dataclass(frozen=True)
class DailyOutcome:
    ingested: list[IngestOutcome]
    waves: dict[str, int]
    scored: int
    published: Published


@flow(name="epitide-daily", persist_result=False)
def daily(
    workspace: WorkspacePath = None, origin: Origin = None, regions: Regions = None, models: Models = None
) -> DailyOutcome:
    """Ingest, detect waves, retrain when due, forecast, score and publish.

    A second run on the same data changes nothing. A crash leaves the last publication in place, and the next run
    reuses the models that were finished. If a required source fails, the stored data is still forecast and published,
    and the run then fails.
    """
    with running_in(workspace, "daily") as space:
        forecasters = load_forecasters(space.config, models or ())
        ingested = ingest_sources(space, space.today())
        with reporting_failures(ingested):
            data = tasks.load_data(space, choose_vantage(space, origin))
            check_regions(data, regions or ())
            tasks.replay(space, first_run_vantages(space, data.vantage), forecasters)
            waves = tasks.detect_waves(data)
            contexts = Contexts(data)
            trained = tasks.train_models(data, contexts, forecasters, space.config.training.retrain_every_days)
            tasks.forecast(data, contexts, forecasters, trained, regions or ())
            scored = tasks.score(space, data)
            return DailyOutcome(ingested, waves, scored, tasks.publish(data))
