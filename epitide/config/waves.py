"""Settings of wave detection."""

from typing import Literal

from pydantic import Field

from epitide.config.base import Settings

Change = Literal["mean", "variance", "both"]
Search = Literal["pelt", "binary_segmentation"]


class WaveSettings(Settings):
    signals: list[str] | None = None
    """The counts to watch. Left out, every count that is forecast."""
    min_weekly_count: float = Field(default=70, ge=0)
    """No wave opens below this weekly total."""
    opening_growth: float = Field(default=1.2, gt=1)
    """A provisional wave needs most days of a week to be this many times the same weekday before."""
    confirming_rise: float = Field(default=1.75, gt=1)
    """A wave is confirmed when, a week or more after it opened, the weekly total is this many times its trough."""
    separating_fall: float = Field(default=2.0, gt=1)
    """A further wave can open once the last one's crest is this many times the level."""
    change: Change = "mean"
    """What changes at the changepoints that date a wave's start."""
    search: Search = "pelt"
    """How those changepoints are found."""
    penalty: float = Field(default=1.0, gt=0)
    """Scales the price of a changepoint. A higher one gives fewer changepoints, and later starts."""
