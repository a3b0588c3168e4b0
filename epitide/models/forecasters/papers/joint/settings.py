"""The network's settings, and its six ablations. `published.toml` has the paper's values for each."""

from collections.abc import Mapping
from typing import Annotated, Any, Final, Literal, get_args

from pydantic import Field, model_validator

from epitide.config.base import Settings
from epitide.models.forecasters.papers import read_toml
from epitide.models.tunable import Between

HORIZON: Final = 14

Activation = Literal["relu", "leaky_relu", "sigmoid", "tanh", "selu"]
Variant = Literal[
    "main", "plain_lstm", "no_convolutions", "longest_source", "no_clustering", "all_shared", "all_private"
]
VARIANTS: Final[tuple[Variant, ...]] = get_args(Variant)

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
        published = read_toml("epitide.models.forecasters.papers.joint", "published.toml")
        return {**published["common"], **published[variant], **data}

    @property
    def has_convolutions(self) -> bool:
        return self.variant not in ("plain_lstm", "no_convolutions")

    @property
    def has_shared_branch(self) -> bool:
        return self.variant != "plain_lstm"

    @property
    def uses_clusters(self) -> bool:
        return self.variant not in ("plain_lstm", "no_clustering", "all_private")
