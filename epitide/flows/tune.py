"""Searching for better settings."""

import logging
from functools import cache, partial
from typing import Annotated

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from pydantic import Field

from epitide import progress
from epitide.flows.starting import WorkspacePath, skipped, was_missed
from epitide.flows.watching import run_name, watching
from epitide.operations.tuning import run
from epitide.operations.tuning.validation import Folds
from epitide.tasks.steps import as_task
from epitide.workspace import Workspace


def _load_folds(workspace: Workspace) -> Folds:
    with progress.step("Preparing the origins"):
        return as_task("load origins", "load the origins to tune on", partial(Folds, workspace))


@flow(name="epitide-tune", flow_run_name=run_name, persist_result=False)
def tune(
    workspace: WorkspacePath = None,
    models: Annotated[list[str] | None, Field(description="The models. Left empty: those in the config.")] = None,
    minutes: Annotated[float | None, Field(gt=0, description="For each model. Left empty: as in the config.")] = None,
    trials: Annotated[int | None, Field(ge=1, description="For each model. Left empty: as in the config.")] = None,
    workers: Annotated[int | None, Field(ge=1, description="Worker processes. Left empty: as in the config.")] = None,
) -> list[run.Outcome] | State[None]:
    """Search each model's settings, and accept the best if they also win on later origins.

    A second run, or one after a crash, resumes the search. Other runs wait only while this one reads or stores.
    A database for the trials is named by EPITIDE_TUNING_STORAGE, because Prefect would show a parameter's password.
    """
    if was_missed():
        return skipped("Its time has passed, and the daily run needs the cores first.")
    with watching(workspace, "tune") as space:
        limits = run.choose_limits(space.config, minutes=minutes, trials=trials, workers=workers)
        folds, outcomes = cache(lambda: _load_folds(space)), []
        for model in run.choose_models(space.config, models or ()):
            if not (outcome := run.nothing_to_tune(model)):
                outcome = as_task("tune", f"tune {model.name}", partial(run.tune, folds(), model, limits))
            get_run_logger().log(logging.WARNING if outcome.failed else logging.INFO, "%s", outcome.summary)
            outcomes.append(outcome)
        return outcomes
