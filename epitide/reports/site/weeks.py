"""Days gathered into whole weeks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Dates, Floats, Panel, Signal, last_observed, weekday_of
from epitide.vocabulary import Kind, Period

_LATEST: Final[tables.Schema] = {
    "region": "str",
    "signal": "str",
    "reference_date": tables.DATE,
    "reference": "float64",
}


def by_week(days: Floats, kind: Kind) -> Floats:
    """Reduce [region, whole weeks of days] to weeks. A total with a day missing is missing."""
    weeks = _in_sevens(days)
    return weeks.sum(axis=2) if kind == "count" else weeks[:, :, -1]


def last_weeks(signal: Signal, period: Period, weeks: int, last: int | None = None) -> Floats:
    """[region, week], counted back from the position `last` or from each series' last observation. Months stay so."""
    ends = last_observed(signal.values) if last is None else np.full(len(signal.values), last)
    positions = ends[:, None] + np.arange(1 - weeks * (7 if period == "day" else 1), 1)
    window = np.where(positions >= 0, np.take_along_axis(signal.values, positions.clip(0), axis=1), np.nan)
    return by_week(window.astype(float), signal.kind) if period == "day" else window


def latest_weeks(panels: Sequence[Panel]) -> pd.DataFrame:
    """The latest week of each forecast series, as the pages show it. It is the reference that a rise starts from."""
    parts = [tables.empty(_LATEST)]
    for panel in (panel for panel in panels if len(panel.dates)):
        for name in panel.forecast_signals:
            signal = panel.signals[name]
            columns = {
                "region": panel.regions,
                "signal": name,
                "reference_date": panel.dates[last_observed(signal.values)],
                "reference": last_weeks(signal, panel.period, 1)[:, 0].astype(float).round(6),
            }
            parts.append(tables.conform(pd.DataFrame(columns)[signal.forecast], _LATEST))
    return pd.concat(parts, ignore_index=True)


def whole_weeks(dates: Dates, last_weekday: int) -> slice:
    """The run of `dates` that makes whole weeks."""
    ends = np.flatnonzero(weekday_of(dates) == last_weekday)
    ends = ends[ends >= 6]
    return slice(ends[0] - 6, ends[-1] + 1) if len(ends) else slice(0, 0)


def weekly_signal(signal: Signal, days: slice) -> Signal:
    """A week's error is the mean of its days' errors, by their size, because late reports move them together."""
    values, sd = by_week(signal.values[:, days], signal.kind), signal.nowcast_sd
    if sd is not None:
        sd = np.nan_to_num(by_week((sd * signal.values)[:, days], signal.kind) / np.where(values > 0, values, np.nan))
    return replace(signal, values=values, reported=by_week(signal.reported[:, days], signal.kind), nowcast_sd=sd)


def weekly_panel(panel: Panel, last_weekday: int) -> Panel:
    if panel.period != "day":
        return panel
    days = whole_weeks(panel.dates, last_weekday)
    ahead = {name: values[:, days.start :] for name, values in panel.events.items()}
    return replace(
        panel,
        period="week",
        dates=panel.dates[days][6::7],
        signals={name: weekly_signal(signal, days) for name, signal in panel.signals.items()},
        events={name: _in_sevens(values).mean(axis=2) for name, values in ahead.items()},
    )


def _in_sevens(days: Floats) -> Floats:
    weeks = days.shape[1] // 7
    return days[:, : 7 * weeks].reshape(len(days), weeks, 7)
