"""Days gathered into whole weeks."""

from dataclasses import replace

import numpy as np

from epitide.panel import Dates, Floats, Panel, Signal, weekday_of
from epitide.vocabulary import Kind


def by_week(days: Floats, kind: Kind) -> Floats:
    """Reduce [region, whole weeks of days] to weeks. A total with a day missing is missing."""
    weeks = _in_sevens(days)
    return weeks.sum(axis=2) if kind == "count" else weeks[:, :, -1]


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
    if panel.period == "week":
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
