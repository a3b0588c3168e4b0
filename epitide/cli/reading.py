"""Commands that only read a workspace."""

import datetime as dt
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from epitide.cli.options import WorkspaceOption, date_option, open_workspace
from epitide.cli.terminal import counted, messages, results
from epitide.errors import InputError, suggest

WARNINGS_SHOWN = 10


def status(
    workspace: WorkspaceOption = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show freshness, the last runs and open data problems. Exits with 1 when unhealthy."""
    from epitide.stages.status import read_status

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


def export(
    table: Annotated[
        str,
        typer.Argument(
            help="observations, versions (all revisions), forecasts, waves, trends, weights, scores or problems.",
            show_default=False,
        ),
    ],
    workspace: WorkspaceOption = Path(),
    as_of: Annotated[dt.date | None, date_option("--as-of", "The table as of this day. Default: the newest.")] = None,
    file_format: Annotated[
        Literal["csv", "parquet"] | None,
        typer.Option("--format", help="Default: parquet if --out ends in .parquet, else csv.", show_default=False),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="Default: standard output.", dir_okay=False)] = None,
) -> None:
    """Write a table as CSV or Parquet."""
    from epitide.reports.tables import write_csv, write_parquet
    from epitide.stages.exports import EXPORTS

    if table not in EXPORTS:
        raise InputError(f"There is no table '{table}'. {suggest(table, EXPORTS)}")
    as_parquet = file_format == "parquet" or (file_format is None and out is not None and out.suffix == ".parquet")
    if as_parquet and out is None and sys.stdout.isatty():
        raise InputError("Parquet is not text. Name a file with --out.")
    rows, write = EXPORTS[table](open_workspace(workspace), as_of), write_parquet if as_parquet else write_csv
    if out is None:
        write(rows, sys.stdout.buffer)
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("wb") as file:
        write(rows, file)
    messages.print(f"Wrote {counted(len(rows), 'row')} to {out}.")
