"""What a publication may show."""

from pydantic import Field

from epitide.config.base import Settings


class PublishingSettings(Settings):
    hide_counts_below: int = Field(default=0, ge=0)
    """Hide counts and levels above zero and below this, and publish whole weeks only. 0 hides none."""
    diagnosed_series: int = Field(default=3, ge=0, le=20)
    """How many of the largest series get diagnostics on the pages. They are renewed once a week."""
