"""The command that examines one series."""

from pathlib import Path
from typing import Annotated

import typer

from epitide.cli.options import OriginOption, WorkspaceOption, open_workspace
from epitide.cli.terminal import messages, results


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
