"""The parameters that the flows share, described for Prefect's run form."""

import datetime as dt
from typing import Annotated

from pydantic import Field

WorkspacePath = Annotated[
    str | None, Field(description="A folder. Left empty: the workspace that is served, or EPITIDE_WORKSPACE.")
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
