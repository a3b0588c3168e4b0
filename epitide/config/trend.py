"""Settings of the trend estimates: the generation interval that turns a growth rate into Rt."""

from typing import Final, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from epitide.config.base import Settings
from epitide.errors import suggest


class GenerationInterval(NamedTuple):
    """The time from one infection to those that it causes, taken to follow a gamma distribution."""

    mean_days: float
    sd_days: float


# Published serial intervals, which stand in for generation intervals. docs/methods/trend.md has the references.
DISEASES: Final = {
    "covid-19": GenerationInterval(4.7, 2.9),  # Nishiura and others, 2020
    "influenza": GenerationInterval(2.6, 1.5),  # Cori and others, 2013
    "measles": GenerationInterval(14.9, 3.9),  # Cori and others, 2013
    "rsv": GenerationInterval(7.5, 2.1),  # Vink and others, 2014
}


class TrendSettings(Settings):
    disease: str = "covid-19"
    """Names the generation interval: `covid-19`, `influenza`, `measles` or `rsv`."""
    generation_mean_days: float | None = Field(default=None, ge=1.5, le=42)
    """The mean of your own generation interval, which replaces the disease's."""
    generation_sd_days: float | None = Field(default=None, ge=0.5)
    """Its standard deviation, which is at most the mean."""

    @property
    def generation_interval(self) -> GenerationInterval:
        if self.generation_mean_days is None or self.generation_sd_days is None:
            return DISEASES[self.disease]
        return GenerationInterval(self.generation_mean_days, self.generation_sd_days)

    @field_validator("disease")
    @classmethod
    def _known_disease(cls, name: str) -> str:
        if name not in DISEASES:
            raise ValueError(
                f"unknown disease '{name}'. {suggest(name, DISEASES)} "
                "For another disease, set generation_mean_days and generation_sd_days instead."
            )
        return name

    @model_validator(mode="after")
    def _whole_interval(self) -> Self:
        if (self.generation_mean_days is None) != (self.generation_sd_days is None):
            raise ValueError("set both generation_mean_days and generation_sd_days, or neither")
        mean, sd = self.generation_interval
        if sd > mean:
            raise ValueError(f"generation_sd_days must be at most generation_mean_days ({mean:g})")
        return self
