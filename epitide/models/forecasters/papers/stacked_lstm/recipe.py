"""The settings of a stack and of its training. `published.toml` has the paper's."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from epitide.config.base import Settings
from epitide.models.forecasters.papers import read_toml

Units = Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]


class Recipe(Settings):
    preset: Literal["quick", "published"] = "quick"
    """Where the other settings' defaults come from. `published` takes about half an hour a series."""
    per_series: bool = False
    """Train a network for each series, instead of one for each signal."""
    units: Units = (16, 12, 8)
    """Each layer's units in each direction, lowest layer first."""
    units_by_signal: dict[str, Units] = Field(default_factory=dict)
    """Replaces `units` for the signals named."""
    bidirectional_layers: int = Field(2, ge=0)
    """How many of the lowest layers read the window in both directions."""
    window: int | None = Field(None, ge=2, le=366)
    """Periods that the network reads. Left out, 14 days or 6 weeks."""
    outputs: int | None = Field(None, ge=1, le=366)
    """Periods that it forecasts at once; later ones come from feeding those back. Left out, 28 days or 4 weeks."""
    scaling: Literal["window", "range"] = "window"
    """`window` takes logarithms relative to each window's mean; `range` maps each series' history to [0, 1]."""
    loss: Literal["absolute", "squared"] = "absolute"
    """The error to minimise: `absolute` or `squared`."""
    dropout: float = Field(0.1, ge=0, lt=1)
    """Applied after each layer."""
    learning_rate: float = Field(0.01, gt=0, le=1)
    """The optimiser's step size."""
    batch: int = Field(48, ge=1)
    """Windows in each step."""
    epochs: int = Field(11, ge=1)
    """The most epochs to train for."""
    batches_per_epoch: int = Field(14, ge=0)
    """Bounds the cost of an epoch, however much data there is. With 0, an epoch takes every window."""
    validation_share: float = Field(0, ge=0, le=0.5)
    """The latest share of the history to hold out. The epoch that does best on it is kept."""
    patience: int = Field(0, ge=0)
    """Stop after this many epochs without a better validation loss. With 0, never stop early."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("preset") != "published":
            return data
        published = read_toml("epitide.models.forecasters.papers.stacked_lstm", "published.toml")
        # Units that the user gives are meant for deaths too.
        return {**published, **({"units_by_signal": {}} if "units" in data else {}), **data}

    def units_for(self, signal: str) -> tuple[int, ...]:
        return self.units_by_signal.get(signal, self.units)
