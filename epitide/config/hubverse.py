"""Who submits to a forecast hub, and what the hub calls each signal."""

from typing import Annotated

from pydantic import Field, StringConstraints

from epitide.config.base import Settings

_Abbreviation = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_]{1,20}$")]


class Contributor(Settings):
    name: str
    affiliation: str
    email: str


class HubverseSettings(Settings):
    team: _Abbreviation = "Epitide"
    """The team's part of the model's identifier: up to 20 letters, digits or underscores."""
    model: _Abbreviation = "ensemble"
    """The model's part."""
    team_name: str | None = None
    """The team's full name. Left out, `team`."""
    contributors: list[Contributor] = Field(default_factory=list)
    """Each with a `name`, `affiliation` and `email`. Most hubs require one."""
    licence: str = "CC-BY-4.0"
    """The licence of the forecasts."""
    targets: dict[str, str] = Field(default_factory=dict)
    """The hub's target for each signal to submit."""

    @property
    def model_id(self) -> str:
        return f"{self.team}-{self.model}"
