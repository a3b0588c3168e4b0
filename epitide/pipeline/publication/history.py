"""The tables of the past: the newest values, every observation, and the ensemble's earlier forecasts."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Flags, Panel
from epitide.pipeline.known_data import KnownData
from epitide.reports.site.pages.news import RECENT, recent_span
from epitide.storage.database.connection import Database
from epitide.storage.forecasts import earlier_weeks
from epitide.tables import DATE, stacked
from epitide.vocabulary import Kind

# The pages draw this many weeks of origins, so no fewer are read.
DRAWN_WEEKS: Final = 8
DRAWN_WEEKS_OF_MONTHS: Final = 27
_MOST_WEEKS: Final = 156
_MOST_FORECASTS: Final = 500_000
_HORIZONS: Final = 4
_CELLS_AT_ONCE: Final = 500_000


def earlier_forecasts(db: Database, data: KnownData) -> pd.DataFrame:
    series = sum(int(signal.forecast.sum()) for panel in data.panels for signal in panel.signals.values())
    has_months = any(panel.period == "month" for panel in data.panels)
    weeks = min(_MOST_FORECASTS // (_HORIZONS * max(series, 1)), _MOST_WEEKS)
    return earlier_weeks(db, data.vantage, max(weeks, DRAWN_WEEKS_OF_MONTHS if has_months else DRAWN_WEEKS))


def recent_values(panels: Sequence[Panel], origin: dt.date) -> pd.DataFrame:
    """The newest values of the forecast series. They are published, and the next publication is compared with them."""

    def is_recent(panel: Panel, name: str) -> Flags:
        since = np.datetime64(origin - recent_span(panel.period))
        return np.outer(panel.signals[name].forecast, panel.dates >= since)

    recent = stacked([piece for _, piece in _values(panels, is_recent)], RECENT)
    return recent.assign(adjusted=recent["adjusted"].round(6))


def observations(panels: Sequence[Panel]) -> Iterator[pd.DataFrame]:
    """Of every signal, in pieces."""
    for kind, piece in _values(panels, lambda panel, name: np.ones(panel.signals[name].values.shape, dtype=bool)):
        adjusted = piece["adjusted"].round(6 if kind == "rate" else 2)
        yield piece.assign(reported=piece["reported"].round(6), adjusted=adjusted)


def _values(panels: Sequence[Panel], wanted: Callable[[Panel, str], Flags]) -> Iterator[tuple[Kind, pd.DataFrame]]:
    """The `wanted` cells that have a value, as `RECENT`, in pieces that share their categories.

    They are in the order of series and date, which compresses best.
    """
    regions = _categories(region for panel in panels for region in panel.regions)
    signals = _categories(name for panel in panels for name in panel.signals)
    periods = _categories(panel.period for panel in panels)
    for panel in panels:
        step = max(_CELLS_AT_ONCE // max(len(panel.dates), 1), 1)
        keys, dates = pd.Categorical(panel.regions, dtype=regions), panel.dates.astype(DATE)
        for name, signal in panel.signals.items():
            is_kept = wanted(panel, name) & ~(np.isnan(signal.reported) & np.isnan(signal.values))
            for start in range(0, len(panel.regions), step):
                own = slice(start, start + step)
                rows, steps = np.nonzero(is_kept[own])
                columns = {
                    "region": keys[own].take(rows),
                    "signal": pd.Categorical([name], dtype=signals).repeat(len(rows)),
                    "period": pd.Categorical([panel.period], dtype=periods).repeat(len(rows)),
                    "date": dates[steps],
                    "reported": signal.reported[own][rows, steps].astype(float),
                    "adjusted": signal.values[own][rows, steps].astype(float),
                }
                yield signal.kind, pd.DataFrame(columns, copy=False)


def _categories(texts: Iterable[str]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(sorted(set(texts)), dtype="str"))
