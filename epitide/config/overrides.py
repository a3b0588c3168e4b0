"""Decisions that a person takes over the data or the models, each with its days and its reason."""

import datetime as dt
from collections.abc import Iterable
from typing import Final, Literal, Self

from pydantic import Field, model_validator

from epitide.config.base import Name
from epitide.config.calendar import Dated
from epitide.vocabulary import BASELINE, ENSEMBLE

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
