"""The long tables that only the published database holds: every observation, and the ensemble's earlier forecasts."""

from collections.abc import Iterator, Sequence
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Panel, Signal
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import Database
from epitide.storage.forecasts import earlier_weeks

# The pages draw this many weeks of origins, so no fewer are read.
DRAWN_WEEKS: Final = 8
DRAWN_WEEKS_OF_MONTHS: Final = 27
_MOST_WEEKS: Final = 156
_MOST_FORECASTS: Final = 500_000
_HORIZONS: Final = 4
_CELLS_AT_ONCE: Final = 1_000_000


def earlier_forecasts(db: Database, data: KnownData) -> pd.DataFrame:
    series = sum(int(signal.forecast.sum()) for panel in data.panels for signal in panel.signals.values())
    has_months = any(panel.period == "month" for panel in data.panels)
    weeks = min(_MOST_FORECASTS // (_HORIZONS * max(series, 1)), _MOST_WEEKS)
    return earlier_weeks(db, data.vantage, max(weeks, DRAWN_WEEKS_OF_MONTHS if has_months else DRAWN_WEEKS))


def observations(panels: Sequence[Panel]) -> Iterator[pd.DataFrame]:
    """Of every signal, in pieces, in the order of series and date, which compresses best."""
    for panel in panels:
        step = max(_CELLS_AT_ONCE // max(len(panel.dates), 1), 1)
        for name, signal in panel.signals.items():
            for start in range(0, len(panel.regions), step):
                yield _observations(panel, name, signal, slice(start, start + step))


def _observations(panel: Panel, name: str, signal: Signal, regions: slice) -> pd.DataFrame:
    reported, values = signal.reported[regions], signal.values[regions]
    rows, steps = np.nonzero(~(np.isnan(reported) & np.isnan(values)))
    columns = {
        "region": pd.Categorical.from_codes(rows, pd.Index(panel.regions[regions], dtype="str")),
        "signal": pd.Categorical([name]).repeat(len(rows)),
        "period": pd.Categorical([panel.period]).repeat(len(rows)),
        "date": panel.dates[steps].astype("datetime64[s]"),
        "reported": reported[rows, steps].astype(float).round(6),
        "adjusted": values[rows, steps].astype(float).round(6 if signal.kind == "rate" else 2),
    }
    return pd.DataFrame(columns)
