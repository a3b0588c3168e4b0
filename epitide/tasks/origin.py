"""Tasks that work from one origin, in the order that a run calls them."""

import logging
from collections.abc import Sequence

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from epitide import progress
from epitide.models.contract import Forecaster
from epitide.operations.maintenance import retention
from epitide.pipeline import detect as waves
from epitide.pipeline import forecast as forecasting
from epitide.pipeline import publish as publishing
from epitide.pipeline import score as scoring
from epitide.pipeline import train as training
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publish import Published
from epitide.pipeline.train import Contexts, Trained
from epitide.vocabulary import Vantage
from epitide.wording import counted
from epitide.workspace import Workspace


@task(name="load", task_run_name="load the data for {vantage.origin}", cache_policy=NO_CACHE)
def load_data(workspace: Workspace, vantage: Vantage) -> KnownData:
    with progress.step("Preparing the series"):
        data = KnownData(workspace, vantage)
    get_run_logger().info(
        "Loaded %s for %s, observed up to %s, with %s.",
        counted(len(data.regions), "region"),
        vantage.origin,
        data.newest_observation,
        counted(len(data.problems), "data problem"),
    )
    return data


@task(name="waves", task_run_name="detect waves for {data.vantage.origin}", cache_policy=NO_CACHE)
def detect_waves(data: KnownData) -> str:
    """Return a sentence that counts the waves by status."""
    with progress.step("Detecting waves"):
        summary = waves.describe_waves(waves.detect_waves(data))
    get_run_logger().info("%s", summary)
    return summary


@task(name="train", task_run_name="train {forecaster.name} for {data.vantage.origin}", cache_policy=NO_CACHE)
def train_model(
    data: KnownData, contexts: Contexts, forecaster: Forecaster, retrain_after_days: int, from_scratch: bool
) -> list[Trained]:
    with progress.step(f"Training {forecaster.name}"):
        trained = training.train(data, contexts, forecaster, retrain_after_days, from_scratch)
    for one in trained:
        get_run_logger().log(logging.INFO if one.saved else logging.WARNING, "%s", one.summary)
    return trained


def train_models(
    data: KnownData,
    contexts: Contexts,
    forecasters: Sequence[Forecaster],
    retrain_after_days: int,
    from_scratch: bool = False,
) -> list[Trained]:
    return [
        one
        for forecaster in forecasters
        for one in train_model(data, contexts, forecaster, retrain_after_days, from_scratch)
    ]


@task(name="forecast", task_run_name="forecast from {data.vantage.origin}", cache_policy=NO_CACHE)
def forecast(
    data: KnownData,
    contexts: Contexts,
    forecasters: Sequence[Forecaster],
    trained: Sequence[Trained],
    regions: Sequence[str] = (),
) -> None:
    with progress.step("Forecasting"):
        batch = forecasting.forecast(data, contexts, forecasters, trained, regions)
    get_run_logger().info(
        "The %s forecasts from %s are stored as batch %d.", batch.mode, batch.origin_date, batch.batch
    )


@task(name="score", task_run_name="score earlier forecasts", cache_policy=NO_CACHE)
def score(workspace: Workspace, loaded: KnownData | None = None) -> int:
    with progress.step("Scoring"):
        scored = scoring.score(workspace, loaded)
    get_run_logger().info("Scored %s.", counted(scored, "earlier forecast"))
    return scored


@task(name="publish", task_run_name="publish {data.vantage.origin}", cache_policy=NO_CACHE)
def publish(data: KnownData) -> Published:
    with progress.step("Publishing"):
        published = publishing.publish(data)
    get_run_logger().info("%s: %s", "Published" if published.is_new else "Already published", published.page)
    return published


@task(name="prune", task_run_name="remove old files", cache_policy=NO_CACHE)
def prune(workspace: Workspace) -> None:
    get_run_logger().info("%s", retention.prune(workspace).summary)


def replay(workspace: Workspace, vantages: Sequence[Vantage], forecasters: Sequence[Forecaster]) -> None:
    """Forecast from each vantage in turn, with the tasks of a daily run."""
    for vantage in progress.track(vantages, "Replaying earlier origins"):
        data = load_data(workspace, vantage)
        contexts = Contexts(data)
        detect_waves(data)
        trained = train_models(data, contexts, forecasters, workspace.config.training.replay_retrain_every_days)
        forecast(data, contexts, forecasters, trained)
