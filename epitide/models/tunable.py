"""Marks the settings that `epitide tune` may search, beside their fields:

width: Annotated[int, Between(16, 128, log=True)] = 48
activation: Annotated[str, OneOf("relu", "tanh")] = "relu"
"""

from dataclasses import dataclass

from pydantic import BaseModel

Value = bool | int | float | str | None


@dataclass(frozen=True)
class Between:
    """Both ends are included. An `int` field gets whole numbers. With `log`, equal ratios are equally likely."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError(f"{self} needs low < high, and low > 0 on a log scale.")


class OneOf:
    def __init__(self, first: Value, second: Value, *others: Value) -> None:
        self.choices = (first, second, *others)


def search_space(settings: type[BaseModel]) -> dict[str, Between | OneOf]:
    return {
        name: marker
        for name, field in settings.model_fields.items()
        for marker in field.metadata
        if isinstance(marker, Between | OneOf)
    }
