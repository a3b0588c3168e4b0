"""Settings that hold on certain days: public holidays, events, and a person's overrides of the data or the models."""

import datetime as dt
from collections.abc import Iterable
from typing import Annotated, Final, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from epitide.config.base import Name, Settings, Texts
from epitide.vocabulary import BASELINE, ENSEMBLE

# An ISO 3166 country, and optionally one of its subdivisions: `MY`, `MYS` or `MY-10`.
Place = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[A-Za-z]{2,3}(-.+)?$")]

Action = Literal["exclude", "replace", "alias", "hold", "drop_model", "accept_smaller"]

# The keys that each action needs, and those that it may have as well.
_KEYS: Final[dict[Action, tuple[set[str], set[str]]]] = {
    "exclude": ({"region"}, {"signal"}),
    "replace": ({"region", "signal", "value"}, set()),
    "alias": ({"region", "to"}, set()),
    "hold": ({"region"}, {"signal"}),
    "drop_model": ({"model"}, set()),
    "accept_smaller": ({"source"}, set()),
}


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


class Override(Dated):
    """Its days are those of the data for `exclude` and `replace`, of the origins for `hold` and `drop_model`, and of
    the deliveries for `accept_smaller`. For `alias`, the first is the day on which the new code took over."""

    action: Action
    """`exclude`, `replace`, `alias`, `hold`, `drop_model` or `accept_smaller`."""
    reason: Name
    """Why. It is published."""
    known_from: dt.date | None = None
    """The day of the decision. A replay of an earlier day ignores the override."""
    region: Name | None = None
    """The region's code."""
    signal: Name | None = None
    """Left out, every signal."""
    value: float | None = Field(None, ge=0)
    """What models get instead: for a count, the count of one period, even where the source gives running totals."""
    to: Name | None = None
    """The code under which the history of `region` continues."""
    model: Name | None = None
    """The model to drop."""
    source: Name | None = None
    """The source whose smaller delivery is accepted."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed, optional = _KEYS[self.action]
        given = {
            key for key in ("region", "signal", "value", "to", "model", "source") if getattr(self, key) is not None
        }
        if missing := needed - given:
            raise ValueError(f"'{self.action}' needs `{'` and `'.join(sorted(missing))}`.")
        if unused := given - needed - optional:
            raise ValueError(f"'{self.action}' takes no `{'` or `'.join(sorted(unused))}`.")
        if self.model in (BASELINE, ENSEMBLE):
            raise ValueError(f"the {self.model} cannot be dropped, because every forecast needs it. Hold the region.")
        return self


def new_codes(overrides: Iterable[Override]) -> dict[str, str]:
    """The final code of each aliased region, after any chain of renamings."""
    steps: dict[str, str] = {}
    for override in overrides:
        if override.region and override.to and steps.setdefault(override.region, override.to) != override.to:
            raise ValueError(f"'{override.region}' is aliased to two regions. Remove one of the overrides.")
    final = {}
    for old, code in steps.items():
        passed = {old}
        while code in steps:
            if code in passed:
                raise ValueError(f"the aliases of '{old}' lead in a circle. Keep only those to the newest code.")
            passed.add(code)
            code = steps[code]
        final[old] = code
    return final
