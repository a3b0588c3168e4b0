"""The long tables that only the published database holds: every observation, and the ensemble's earlier forecasts."""

from collections.abc import Sequence
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import Database
from epitide.storage.forecasts import earlier_weeks

# The pages draw this many weeks of origins, so no fewer are read.
DRAWN_WEEKS: Final = 8
DRAWN_WEEKS_OF_MONTHS: Final = 27
_MOST_WEEKS: Final = 156
_MOST_FORECASTS: Final = 500_000
_HORIZONS: Final = 4


def earlier_forecasts(db: Database, data: KnownData) -> pd.DataFrame:
    series = sum(int(signal.forecast.sum()) for panel in data.panels for signal in panel.signals.values())
    has_months = any(panel.period == "month" for panel in data.panels)
    weeks = min(_MOST_FORECASTS // (_HORIZONS * max(series, 1)), _MOST_WEEKS)
    return earlier_weeks(db, data.vantage, max(weeks, DRAWN_WEEKS_OF_MONTHS if has_months else DRAWN_WEEKS))


def observations(panels: Sequence[Panel]) -> pd.DataFrame:
    """Of every signal, in the order of series and date, which compresses best."""
    regions = pd.Index(sorted({region for panel in panels for region in panel.regions}), dtype="str")
    names = pd.CategoricalDtype(sorted({name for panel in panels for name in panel.signals}))
    periods = pd.CategoricalDtype(sorted({panel.period for panel in panels}))
    parts = []
    for panel in panels:
        codes = regions.get_indexer(pd.Index(panel.regions))
        for name, signal in panel.signals.items():
            rows, steps = np.nonzero(~(np.isnan(signal.reported) & np.isnan(signal.values)))
            columns = {
                "region": pd.Categorical.from_codes(codes[rows], regions),
                "signal": pd.Categorical([name], dtype=names).repeat(len(rows)),
                "period": pd.Categorical([panel.period], dtype=periods).repeat(len(rows)),
                "date": panel.dates[steps].astype("datetime64[s]"),
                "reported": signal.reported[rows, steps].astype(float).round(6),
                "adjusted": signal.values[rows, steps].astype(float).round(6 if signal.kind == "rate" else 2),
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
