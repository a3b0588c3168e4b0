"""The command that rebuilds a paper's results."""

from pathlib import Path
from typing import Annotated

import typer

from epitide.cli.options import WorkspaceOption
from epitide.cli.terminal import messages, progress_bars, results
from epitide.studies.options import StudyOptions
from epitide.studies.registry import STUDIES, check_name
from epitide.workspace import Workspace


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
