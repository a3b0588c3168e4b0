"""Settings of wave detection."""

from typing import Self

from pydantic import Field, model_validator

from epitide.config.base import Settings


class WaveSettings(Settings):
    signals: list[str] | None = None
    """The counts to watch. Left out, every count that is forecast."""
    penalty: float = Field(default=1.0, gt=0)
    """PELT's least price for a changepoint, in squared log weekly totals summed over days. Noisy series pay more."""
    opening_rise: float = Field(default=1.6, gt=1)
    """A provisional wave opens when the level is this many times the trough before it."""
    confirming_rise: float = Field(default=2.0, gt=1)
    """A wave is confirmed when it has lasted two weeks and its peak is this many times the trough."""
    min_weekly_count: float = Field(default=15, ge=0)
    """No wave opens below this weekly total."""

    @model_validator(mode="after")
    def _confirm_after_opening(self) -> Self:
        if self.confirming_rise < self.opening_rise:
            raise ValueError(f"confirming_rise must be at least opening_rise ({self.opening_rise:g})")
        return self
