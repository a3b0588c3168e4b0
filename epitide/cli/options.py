"""Options that several commands share."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any

import typer

from epitide.workspace import WORKSPACE_VARIABLE, Workspace


def _parse_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a date written as YYYY-MM-DD.") from None


def date_option(name: str, help: str) -> Any:
    return typer.Option(name, parser=_parse_date, metavar="DATE", help=help, show_default=False)


def workspace_option(default: str) -> Any:
    return typer.Option(
        "--workspace", "-w", envvar=WORKSPACE_VARIABLE, metavar="DIR", help="The workspace.", show_default=default
    )


WorkspaceOption = Annotated[Path, workspace_option("the current folder")]
OriginOption = Annotated[
    dt.date | None,
    date_option("--as-of", "The origin date. Default: today, or the day after the newest observation if that is old."),
]
RegionsOption = Annotated[
    list[str] | None,
    typer.Option("--region", metavar="CODE", help="Forecast only this region, and carry the rest forward. Repeatable."),
]
ModelsOption = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="NAME", help="Use this model instead of the configured members. Repeatable."),
]


def open_workspace(root: Path) -> Workspace:
    """Check the config first, so that a mistake in it costs no wait."""
    from epitide.config.catalog import load_catalog

    workspace = Workspace(root)
    load_catalog(workspace.config)
    return workspace
