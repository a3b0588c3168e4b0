"""The trends that one origin sees. They follow from its data alone, so they are not stored."""

import pandas as pd

from epitide import tables
from epitide.models.detection.trend import estimate_trends
from epitide.pipeline.known_data import KnownData


def current_trends(data: KnownData) -> pd.DataFrame:
    found = [estimate_trends(panel, data.workspace.config.trend) for panel in data.panels]
    return pd.concat([tables.empty(tables.TRENDS), *found], ignore_index=True)
