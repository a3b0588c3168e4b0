"""How each region's forecast has moved since the previous publication, and what changed in its data."""

import datetime as dt
from collections.abc import Sequence
from typing import Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Flags, Floats, Panel, last_observed
from epitide.reports.site.content import Previous
from epitide.reports.site.pages.region_summary import RegionSummary
from epitide.vocabulary import Kind

RECENT_DAYS: Final = 35
RECENT: Final[tables.Schema] = {
    "region": "str",
    "signal": "str",
    "period": "str",
    "date": tables.DATE,
    "reported": "float64",
    "adjusted": "float64",
}


def recent_values(panels: Sequence[Panel], origin: dt.date) -> pd.DataFrame:
    """The newest values of the forecast series. They are published, and the next publication is compared with them."""
    parts = [tables.empty(RECENT)]
    for panel in panels:
        start = int(panel.dates.searchsorted(np.datetime64(origin - dt.timedelta(days=RECENT_DAYS))))
        for name, signal in panel.signals.items():
            reported, adjusted = signal.reported[:, start:], signal.values[:, start:]
            rows, steps = np.nonzero(signal.forecast[:, None] & ~(np.isnan(reported) & np.isnan(adjusted)))
            columns = {
                "region": pd.array(panel.regions, dtype="str").take(rows),
                "signal": name,
                "period": panel.period,
                "date": panel.dates[start + steps],
                "reported": reported[rows, steps],
                "adjusted": adjusted[rows, steps].astype(float).round(6),
            }
            parts.append(tables.conform(pd.DataFrame(columns), RECENT))
    return pd.concat(parts, ignore_index=True)


def forecast_changes_since(summary: RegionSummary, previous: Previous) -> pd.DataFrame:
    """A row for each region.

    `before` and `after` are the two medians for `target_date`. Of the reports, `revised` periods went from
    `revised_from` to `revised_to`, and `new` periods brought `new_reported` where the forecast was `new_expected`.
    Those are totals of a count, and means of anything else.
    """
    view = summary.view
    forecasts = view.on_calendar(view.rows_of(previous.forecasts))
    weeks = view.grid(forecasts[forecasts["period"] == "week"], summary.targets, ["q500"])[:, :, 0]
    shared = np.flatnonzero(~np.isnan(weeks).all(axis=0))[-1:]

    start = int(view.dates.searchsorted(np.datetime64(previous.origin - dt.timedelta(days=RECENT_DAYS))))
    dates, now = view.dates[start:], view.signal.reported[:, start:]
    recent = view.rows_of(previous.recent[previous.recent["period"] == view.period])
    then = view.grid(recent, dates, ["reported"], by="date")[:, :, 0]
    expected = view.grid(forecasts[forecasts["period"] == view.period], dates, ["q500"])[:, :, 0]
    now, then, expected = (np.where(view.is_hidden(values), np.nan, values) for values in (now, then, expected))
    revised = np.abs(now - then) > 1e-6 * np.abs(then)
    last = last_observed(then)[:, None]
    new = (np.arange(len(dates)) > last) & (last >= 0) & ~np.isnan(now)
    return pd.DataFrame(
        {
            "row": range(len(now)),
            "target_date": pd.Timestamp(summary.targets[shared[0]]) if len(shared) else pd.NaT,
            "before": weeks[:, shared[0]] if len(shared) else np.nan,
            "after": summary.forecast[:, shared[0], 0] if len(shared) else np.nan,
            "revised": revised.sum(axis=1),
            "revised_from": _over(then, revised, view.kind),
            "revised_to": _over(now, revised, view.kind),
            "new": new.sum(axis=1),
            "new_reported": _over(now, new, view.kind),
            "new_expected": _over(expected, new, view.kind),
        }
    )


def _over(values: Floats, chosen: Flags, kind: Kind) -> Floats:
    total = np.where(chosen, values, 0).sum(axis=1)
    return np.asarray(total if kind == "count" else total / np.maximum(chosen.sum(axis=1), 1))
