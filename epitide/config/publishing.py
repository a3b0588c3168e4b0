"""What is published: what the pages may show, the thresholds that they warn of, and submissions to a forecast hub."""

from typing import Annotated

from pydantic import Field, StringConstraints

from epitide.config.base import Name, Settings, Texts
from epitide.vocabulary import Period

_Abbreviation = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_]{1,20}$")]


class PublishingSettings(Settings):
    hide_counts_below: int = Field(default=0, ge=0)
    """Hide counts and levels above zero and below this, and publish whole weeks only. 0 hides none."""
    diagnosed_series: int = Field(default=3, ge=0, le=20)
    """How many of the largest series get diagnostics on the pages. They are renewed once a week."""


class Threshold(Settings):
    signal: Name
    """The signal to watch."""
    above: float = Field(ge=0)
    """The value to exceed."""
    per_100k: bool = False
    """`above` is per 100,000 people. A region without a population is then left out."""
    period: Period = "week"
    """Whether `above` is a week's value or a day's."""
    regions: Texts = Field(default_factory=list)
    """Region codes. Left out, every region."""
    likely: float = Field(default=0.5, gt=0.01, le=0.99)
    """The probability from which a crossing counts as likely. The outermost quantiles limit its range."""
    name: Name | None = None
    """What to call it. Left out, it is described by its value."""

    @property
    def label(self) -> str:
        per = " per 100,000" if self.per_100k else ""
        value = f"{self.signal} above {self.above:,.10g}{per} in a {self.period}"
        return f"{self.name} ({value})" if self.name else value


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
