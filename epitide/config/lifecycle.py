"""When models are fitted early, and how long files are kept."""

from typing import Annotated

from pydantic import Field

from epitide.config.base import Settings

Days = Annotated[int, Field(ge=1, le=36_500)]


class TriggerSettings(Settings):
    enabled: bool = True
    """Fit before the schedule says so after new waves, large revisions or a loss of accuracy."""
    cool_down_days: Days = 3
    """The fewest days from one full fit to a triggered one."""
    series_share: float = Field(0.1, gt=0, le=1)
    """The share of the series that must have a new wave, or have been revised."""
    revision: float = Field(0.2, gt=0)
    """The relative change in a series' recent level that makes a revision large."""
    decay: float = Field(1.5, gt=1)
    """The factor by which a model's score, relative to the baseline's, must have worsened."""


class RetentionSettings(Settings):
    deliveries_days: Days = 90
    """Days for which a fetched file is kept. Its values stay in the store for good."""
    models_days: Days = 14
    """Days for which a saved model is kept, unless a kept publication used it."""
    publications_days: Days = 30
    """Days for which every publication is kept."""
    publications_months: int = Field(12, ge=0)
    """Months whose last publication is kept as well."""
