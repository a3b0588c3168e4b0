"""An import path of the first release, which keeps working."""

from epitide.models.detection.waves.outlook import Interval, Outlook, Refusal, project_wave

__all__ = ["Interval", "Outlook", "Refusal", "project_wave"]
