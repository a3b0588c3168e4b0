"""Settings of `epitide tune`."""

from pydantic import Field

from epitide.config.base import Settings


class TuningSettings(Settings):
    minutes: float = Field(default=10, gt=0)
    """The time for each model's search. Loading the data and the final check come on top."""
    trials: int = Field(default=100, ge=1)
    """A search ends when it has this many trials, those of earlier runs and other machines included."""
    workers: int = Field(default=1, ge=1)
    """Processes that run trials in parallel."""
    search_origins: int = Field(default=8, ge=1)
    """Origins that score each trial."""
    check_origins: int = Field(default=4, ge=1)
    """Later origins, hidden from the search, on which its best settings must beat the current ones."""
    every_weeks: int = Field(default=2, ge=1)
    """Weeks from one origin to the next."""
    least_gain_pct: float = Field(default=1, ge=0, lt=100)
    """How much lower their score must be there."""
