"""Settings of the covariates that are known in advance: public holidays and dated events."""

import datetime as dt
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from epitide.config.base import Name, Settings, Texts

# An ISO 3166 country, and optionally one of its subdivisions: `MY`, `MYS` or `MY-10`.
Place = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[A-Za-z]{2,3}(-.+)?$")]


class Dated(Settings):
    """Something that covers one day, or a span of days."""

    date: dt.date | None = None
    """The one day."""
    start: dt.date | None = None
    """The first day of a span."""
    end: dt.date | None = None
    """Its last day. Left out, the span has no end."""

    @property
    def first_day(self) -> dt.date:
        return self.date or self.start or dt.date.min

    @property
    def last_day(self) -> dt.date:
        return self.date or self.end or dt.date.max

    def covers(self, day: dt.date) -> bool:
        return self.first_day <= day <= self.last_day

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        if (self.date is None) == (self.start is None) or (self.date and self.end):
            raise ValueError("set either `date` (one day), or `start` and optionally `end`.")
        if self.last_day < self.first_day:
            raise ValueError(f"`end` ({self.end}) is before `start` ({self.start}).")
        return self


class EventSettings(Dated):
    name: Name
    """The covariate. Periods of one kind share a name, so that a model can learn their effect."""
    regions: Texts = Field(default_factory=list)
    """The regions, each with all those under it. Left out, every region."""
    value: float = 1.0
    """Its strength. The covariate is 0 on other days."""
    known_from: dt.date | None = None
    """The day it was announced. Left out, a replay sees the event only once it has begun, and its end once past."""


class CalendarSettings(Settings):
    holidays: bool = True
    """False turns public holidays off, those of presets included."""
    country: Place | None = None
    """The country whose public holidays apply, such as `MY`, or one of its subdivisions, such as `MY-10`."""
    iso_codes: bool = False
    """The regions' codes or aliases are ISO 3166 country codes, so each region gets its own country's holidays."""
    regions: dict[str, Place] = Field(default_factory=dict)
    """The country or subdivision of particular regions, and of those under them."""
    events: list[EventSettings] = Field(default_factory=list)
