"""Commands that investigate: one series, the models' settings, or a paper's results."""

import os
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from epitide.cli.options import OriginOption, WorkspaceOption, open_workspace
from epitide.cli.running import open_unattended
from epitide.cli.terminal import messages, progress_bars, results
from epitide.studies.options import STUDIES, StudyOptions, check_name
from epitide.workspace import TUNING_FOLDER, TUNING_STORAGE_VARIABLE, Workspace


def diagnose(
    region: Annotated[str, typer.Option(metavar="CODE", help="The region.")],
    signal: Annotated[str, typer.Option(metavar="NAME", help="The signal, such as cases.")],
    workspace: WorkspaceOption = Path(),
    origin: OriginOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="The output folder.", show_default="diagnostics/CODE-NAME"),
    ] = None,
) -> None:
    """Test one series for stationarity and a season, and plot its decomposition and autocorrelations."""
    from epitide.operations.exports.diagnostics import write_diagnostics

    page, findings = write_diagnostics(open_workspace(workspace), region, signal, origin, out)
    for finding in findings:
        messages.print(finding)
    results.print(str(page))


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
    space = open_unattended(workspace)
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


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(STUDIES)}.")],
    data: Annotated[Path, typer.Option(metavar="DIR", help="A folder that holds the data files, at any depth.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder.", show_default="studies/NAME")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run a small form of the study.")] = False,
    published: Annotated[bool, typer.Option("--published", help="Use the paper's own settings, however slow.")] = False,
    seeds: Annotated[
        list[int] | None, typer.Option("--seed", metavar="N", help="Use this seed, not the study's own. Repeatable.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Worker processes.", show_default="one a core")
    ] = None,
    prefect: Annotated[bool, typer.Option(help="Record the run in Prefect, starting a server if need be.")] = True,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Rebuild a paper's tables and figures beside the published values. Run it again to resume."""
    check_name(name)
    folder = (out or workspace / "studies" / name).resolve()
    options = StudyOptions(data.resolve(), folder, quick, published, tuple(seeds or ()), workers)
    with progress_bars():
        if prefect:
            page = _run_as_flow(name, options)
        else:
            from epitide.studies.run import run_study

            page = run_study(name, options)
    messages.print(f"The tables are in {folder / 'tables'}. The page:")
    results.print(str(page))


def _run_as_flow(name: str, options: StudyOptions) -> Path:
    from epitide.service.connection import prefect_server

    # The history is kept with the output, so that a long study never holds the lock that the daily job needs.
    options.out.mkdir(parents=True, exist_ok=True)
    with prefect_server(Workspace(options.out)):
        from epitide.flows.study import study as flow

        folders = str(options.data), str(options.out)
        return flow(name, *folders, options.quick, options.published, list(options.seeds), options.workers)
