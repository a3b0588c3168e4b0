"""The `status` command."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from epitide.cli.options import WorkspaceOption, open_workspace
from epitide.cli.terminal import results

WARNINGS_SHOWN = 10


def status(
    workspace: WorkspaceOption = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show freshness, the last runs and open data problems. Exits with 1 when unhealthy."""
    from epitide.operations.health.status import read_status

    found = read_status(open_workspace(workspace))
    if as_json:
        print(json.dumps({"healthy": not found.faults, **asdict(found)}, indent=2, default=str))
    else:
        results.print("Unhealthy" if found.faults else "Healthy", style="bold red" if found.faults else "bold green")
        sections = {
            "Faults": found.faults,
            "Warnings": found.warnings[:WARNINGS_SHOWN],
            "Published": ["from {origin_date} ({mode}), at {published_at}".format(**found.publication)]
            if found.publication
            else [],
            "Newest data": ["{newest}  {signal} from {source}".format(**row) for row in found.freshness],
            "Last runs (UTC)": ["{started_at:%Y-%m-%d %H:%M}  {flow}: {status}".format(**run) for run in found.runs],
        }
        for heading, lines in sections.items():
            if lines:
                results.print(f"\n{heading}", style="bold")
                results.print("\n".join(f"  {line}" for line in lines))
    if found.faults:
        raise typer.Exit(1)
