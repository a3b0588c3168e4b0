"""The parameters that the flows share, described for Prefect's run form."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import Field

from epitide.storage.runs import recorded_run
from epitide.workspace import Workspace, default_root

WorkspacePath = Annotated[
    str | None, Field(description="The workspace folder. Left empty: EPITIDE_WORKSPACE, else the current folder.")
]
Origin = Annotated[
    dt.date | None,
    Field(
        description="The origin date. Left empty: today, or the day after the newest observation if the data is old."
    ),
]
Models = Annotated[list[str] | None, Field(description="The ensemble's members. Left empty: those in the config.")]
Regions = Annotated[
    list[str] | None, Field(description="Forecast only these region codes, and carry the others forward.")
]


@contextmanager
def running_in(path: str | None, flow: str) -> Iterator[Workspace]:
    """Open the workspace, wait for any other run in it, and record this one."""
    workspace = Workspace(path or default_root())
    _ = workspace.config  # A folder that is no workspace must be refused before anything is written to it.
    with recorded_run(workspace, flow):
        yield workspace
