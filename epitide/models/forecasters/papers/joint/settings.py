"""The network's settings, its six ablations, and the values published for each."""

from collections.abc import Mapping
from typing import Annotated, Any, Final, Literal, get_args

from pydantic import Field, model_validator

from epitide.config.base import Settings
from epitide.models.tunable import Between

Activation = Literal["relu", "leaky_relu", "sigmoid", "tanh", "selu"]
Variant = Literal[
    "main", "plain_lstm", "no_convolutions", "longest_source", "no_clustering", "all_shared", "all_private"
]
VARIANTS: Final[tuple[Variant, ...]] = get_args(Variant)

# A column for each of VARIANTS. None stands where a variant has no such part.
_PUBLISHED_BY_VARIANT: Final[dict[str, tuple[Any, ...]]] = {
    "past_days": (31, 34, 32, 32, 31, 32, 30),
    "encode_last_day": (True, False, True, False, False, True, True),
    "channels": (35, None, None, 10, 32, 24, 33),
    "private_depth": (10, None, None, 6, 14, 11, 11),
    "private_kernel": (14, None, None, 12, 7, 14, 5),
    "adapter_depth": (2, None, None, 2, 5, 5, 2),
    "shared_depth": (5, None, None, 7, 10, 19, 8),
    "shared_kernel": (12, None, None, 4, 13, 9, 5),
    "private_state": (19, 49, 48, 37, 6, 34, 45),
    "shared_state": (54, None, 3, 24, 45, 27, 42),
    "precombine_depth": (3, None, 1, 5, 0, 0, 5),
    "reducer_depth": (2, 2, 6, 4, 6, 16, 3),
    "past_combine_mean": (0.82, None, None, 0.57, 0.97, 0.87, 0.14),
    "past_combine_sd": (0.44, None, None, 0.29, 0.29, 0.20, 0.27),
    "head_combine_mean": (0.81, None, 0.81, 0.73, 0.32, 0.22, 0.14),
    "head_combine_sd": (0.37, None, 0.27, 0.21, 0.35, 0.31, 0.16),
    "convolution_activation": ("relu", None, None, "selu", "relu", "relu", "leaky_relu"),
    "linear_activation": ("sigmoid", "sigmoid", "selu", "selu", "selu", "selu", "tanh"),
    "residual_activation": ("tanh", "selu", "leaky_relu", "leaky_relu", "leaky_relu", "relu", "leaky_relu"),
    "learning_rate": (0.0075, 0.0019, 0.0069, 0.0082, 0.0092, 0.0089, 0.0016),
    "weight_decay": (0.273, 0.216, 0.113, 0.277, 0.085, 0.016, 0.038),
    "batch": (256, 16, 16, 128, 16, 16, 16),
    "source_weight": (0.925, None, 0.960, 0.972, 0.726, 0.735, None),
}
_PUBLISHED: Final = {
    "scale": "min_max",
    "loss": "rates",
    "teacher_forcing": True,
    "targets": "shortest",
    "private_rate_share": 1,
    "steps_per_epoch": 0,
    "fewest_epochs": 100,
    "most_epochs": 1000,
    "patience": 13,
}
# Its one branch is as large as both of the others', and learns as quickly as their shared one.
_QUICK_PLAIN_LSTM: Final = {"private_state": 16, "private_rate_share": 1}


class NetworkSettings(Settings):
    variant: Variant = "main"
    """The whole model, or one of the six ablations."""
    preset: Literal["quick", "published"] = "quick"
    """`published` fills every key that is left out with the paper's value for the variant."""

    past_days: Annotated[int, Between(14, 34)] = Field(21, ge=2, le=120)
    """Days that the encoders read."""
    encode_last_day: bool = True
    """The decoders see the last day's rates either way."""
    scale: Literal["anchored", "min_max"] = "anchored"
    """`anchored` predicts a change to rates that follow recent counts; `min_max` predicts the rates themselves."""

    channels: Annotated[int, Between(3, 16)] = Field(6, ge=1, le=256)
    """Outputs of each stack of convolutions."""
    private_depth: int = Field(1, ge=1, le=32)
    """Layers in a region's own stack."""
    private_kernel: int = Field(3, ge=1, le=32)
    """Days that each of them reads."""
    adapter_depth: int = Field(1, ge=0, le=32)
    """Layers between a region's inputs and the shared stack."""
    shared_depth: int = Field(1, ge=1, le=32)
    """Layers in the shared stack."""
    shared_kernel: int = Field(3, ge=1, le=32)
    """The adapter's too."""
    private_state: Annotated[int, Between(2, 16)] = Field(4, ge=1, le=256)
    """Units in the private encoder and decoder."""
    shared_state: Annotated[int, Between(4, 32, log=True)] = Field(12, ge=1, le=256)
    """Units in the shared encoder and decoder."""
    precombine_depth: int = Field(0, ge=0, le=32)
    """Linear layers between the shared decoder and the head's combine."""
    reducer_depth: int = Field(1, ge=1, le=32)
    """Linear layers from the head's combine to the three rates."""
    past_combine_mean: float = Field(0.5, ge=0, le=1)
    """A combine's weights on the private branch start from a normal draw, clipped to between 0 and 1."""
    past_combine_sd: float = Field(0.1, ge=0)
    """Their standard deviation."""
    head_combine_mean: float = Field(0.5, ge=0, le=1)
    """The same for the head's combine."""
    head_combine_sd: float = Field(0.1, ge=0)
    """Their standard deviation."""
    convolution_activation: Activation = "tanh"
    """After each convolution."""
    linear_activation: Activation = "tanh"
    """After each linear layer but the last."""
    residual_activation: Activation = "leaky_relu"
    """After each residual sum."""

    loss: Literal["counts", "rates"] = "counts"
    """The RMSSE of the rebuilt counts, or the MSSE of the scaled rates."""
    teacher_forcing: bool = False
    """In training, feed the decoders the observed rates rather than their own."""
    targets: Literal["all", "shortest"] = "all"
    """The members whose validation error stops a group's training. The others are sources."""
    source_weight: float = Field(0.9, ge=0, le=1)
    """What all of a group's sources weigh together, where its targets weigh 1."""
    learning_rate: Annotated[float, Between(2e-3, 5e-2, log=True)] = Field(0.01, gt=0, le=1)
    """The optimiser's step size."""
    private_rate_share: float = Field(0.1, gt=0, le=1)
    """The share of `learning_rate` for a member's own weights, which have few windows to learn from."""
    weight_decay: Annotated[float, Between(0.01, 3, log=True)] = Field(0.3, ge=0, le=10)
    """The optimiser's pull of the weights towards zero."""
    batch: int = Field(12, ge=1, le=4096)
    """Windows from each member in a step."""
    steps_per_epoch: int = Field(6, ge=0)
    """With 0, an epoch ends when the member with the fewest windows, in any group, has used them all."""
    fewest_epochs: int = Field(0, ge=0)
    """Training does not stop early before this."""
    most_epochs: int = Field(10, ge=1)
    """Training stops after this."""
    patience: int = Field(3, ge=1)
    """Epochs without a better validation error before training stops."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or (variant := data.get("variant", "main")) not in VARIANTS:
            return data
        if data.get("preset") != "published":
            return {**_QUICK_PLAIN_LSTM, **data} if variant == "plain_lstm" else data
        column = {key: values[VARIANTS.index(variant)] for key, values in _PUBLISHED_BY_VARIANT.items()}
        return {**_PUBLISHED, **{key: value for key, value in column.items() if value is not None}, **data}

    @property
    def has_convolutions(self) -> bool:
        return self.variant not in ("plain_lstm", "no_convolutions")

    @property
    def has_shared_branch(self) -> bool:
        return self.variant != "plain_lstm"

    @property
    def uses_clusters(self) -> bool:
        return self.variant not in ("plain_lstm", "no_clustering", "all_private")
