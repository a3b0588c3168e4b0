"""The command that searches for better settings."""

import os
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from epitide.cli.options import WorkspaceOption, open_workspace
from epitide.cli.terminal import progress_bars, results
from epitide.workspace import TUNING_FOLDER, TUNING_STORAGE_VARIABLE, Workspace


def _limit(help: str) -> Any:
    return typer.Option(metavar="N", help=help, show_default="from the config")


def tune(
    workspace: WorkspaceOption = Path(),
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="Tune this model, not the configured ones. Repeatable."),
    ] = None,
    minutes: Annotated[float | None, _limit("The time for each model's search.")] = None,
    trials: Annotated[int | None, _limit("End a search at this many trials, earlier runs included.")] = None,
    workers: Annotated[int | None, _limit("Processes that run trials in parallel.")] = None,
    storage: Annotated[
        str | None,
        typer.Option(
            envvar=TUNING_STORAGE_VARIABLE, metavar="URL", help="Keep trials in a database that machines share."
        ),
    ] = None,
) -> None:
    """Search for better model settings, and accept them if they win on later data. Run it again to resume."""
    space = open_workspace(workspace)
    if storage:
        os.environ[TUNING_STORAGE_VARIABLE] = storage
    from epitide.operations.tuning import run

    run.choose_limits(space.config, minutes=minutes, trials=trials, workers=workers)
    run.trial_store(space)
    outcomes = [run.nothing_to_tune(model) for model in run.choose_models(space.config, models or ())]
    if not all(outcomes):
        from epitide.service.connection import prefect_server
        from epitide.service.server import already_serving

        # Other commands wait for a server that one of them started, so a long search keeps its own history apart.
        history = space if already_serving(space.prefect_home) else Workspace(space.root / TUNING_FOLDER)
        with progress_bars(), prefect_server(history):
            from epitide.flows.tune import tune as flow

            outcomes = [*cast("list[run.Outcome]", flow(str(space.root), models, minutes, trials, workers))]
    for outcome in filter(None, outcomes):
        results.print(outcome.summary)
    if any(outcome.failed for outcome in filter(None, outcomes)):
        raise typer.Exit(1)
