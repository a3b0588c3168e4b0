"""Thresholds: values of a signal that the user wants warning of."""

from pydantic import Field

from epitide.config.base import Name, Settings, Texts
from epitide.vocabulary import Period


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
