"""Settings of the nowcast."""

from pydantic import Field, NonNegativeInt

from epitide.config.base import Settings


class QualitySettings(Settings):
    nowcast: bool = True
    """Correct the newest periods for late reports, once enough revisions are stored."""
    distrust_days: NonNegativeInt = 0
    """The newest days to hide from models while there is no nowcast. Weekly data loses each week that they touch."""
    distrust_days_by_signal: dict[str, NonNegativeInt] = Field(default_factory=dict)
    """The same for single signals, such as `{ deaths = 10 }`."""

    def distrusted_days(self, signal: str) -> int:
        return self.distrust_days_by_signal.get(signal, self.distrust_days)
