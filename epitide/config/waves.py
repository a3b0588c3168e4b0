"""Settings of wave detection."""

from epitide.config.base import Settings


class WaveSettings(Settings):
    signals: list[str] | None = None
    """The signals to watch. Left out, every count that is forecast."""
