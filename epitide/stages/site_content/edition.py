"""The stored results in the form in which they may be published."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow

from epitide.models.probabilities import threshold_crossings
from epitide.reports.moves import recent_values
from epitide.reports.small_counts import SmallCounts
from epitide.stages.known_data import KnownData
from epitide.vocabulary import QUANTILE_COLUMNS, WEEKDAYS


class Edition:
    """Files are written from `tables` and `manifest`. Pages use `panels` and `forecasts`, which have stand-ins."""

    def __init__(self, data: KnownData, stored: Mapping[str, pd.DataFrame], manifest: Mapping[str, Any]) -> None:
        config = data.workspace.config
        rates = [name for name, signal in data.catalog.signals.items() if signal.kind == "rate"]
        self.small_counts = small = SmallCounts(config.publishing.hide_counts_below, rates)
        self.panels = [small.in_panel(panel, WEEKDAYS.index(config.forecast.week_ends)) for panel in data.panels]
        self.forecasts = small.stood_in(stored["forecasts"], QUANTILE_COLUMNS)
        derived = {
            "crossings": threshold_crossings(stored["forecasts"], config.thresholds, data.regions),
            "recent": recent_values(self.panels, data.vantage.origin),
        }
        shown = small.in_tables({**stored, **derived}, self.panels)
        self.tables = shown | {name: _in_one_piece(shown[name]) for name in ("trends", *derived)}
        self.manifest: dict[str, Any] = small.in_manifest(dict(manifest))


def _in_one_piece(table: pd.DataFrame) -> pd.DataFrame:
    """Arrow's CSV writer puts out stray memory for an empty first chunk, which joining to an empty table leaves."""
    whole: pd.DataFrame = pyarrow.Table.from_pandas(table, preserve_index=False).combine_chunks().to_pandas()
    return whole
