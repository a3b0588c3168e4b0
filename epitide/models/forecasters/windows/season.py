"""What the calendar says of a window: the growth that is usual at its time of year, and the events around it."""

import numpy as np

from epitide.models.forecasters.windows.history import History, Windows, known_mean, read
from epitide.panel import Floats, Ints

YEAR_DAYS = 365.25
YEARS_COMPARED = 5
FASTEST_USUAL_GROWTH = 0.4


def usual_growth(history: History, windows: Windows, leads: Ints) -> Floats:
    """[window, 1 + lead]: the usual weekly growth just before the anchor, then the usual change at each lead.

    Usual means shared by the regions in the panel's other years, later ones included, so that two seasons can show
    how well one foretells the other. It is shrunk as if one more year had been flat.
    """
    week, weeks = history.week, leads / 7
    offsets = week * np.arange(-1, int(weeks.max()) + 2)
    dates = np.arange(offsets[0], history.logs.shape[1] + offsets[-1])
    years = np.setdiff1d(np.arange(-YEARS_COMPARED, YEARS_COMPARED + 1), 0)
    around = np.round(years * YEAR_DAYS / history.panel.period_days).astype(int)[:, None] + week * np.arange(-1, 2)
    growth = history.comovement.growth.clip(-FASTEST_USUAL_GROWTH, FASTEST_USUAL_GROWTH)
    by_year = known_mean(read(growth, Windows(dates, dates), around.ravel()).reshape(len(dates), *around.shape))
    usual = np.nansum(by_year, axis=1) / (np.isfinite(by_year).sum(axis=1) + 1)

    weekly = read(usual, Windows(windows.rows, windows.anchors - offsets[0]), offsets)
    share_of_week = (weeks - np.arange(len(offsets) - 2)[:, None]).clip(0, 1)
    return np.column_stack([weekly[:, :2].mean(axis=1), weekly[:, 2:] @ share_of_week])


def time_of_year(history: History, windows: Windows) -> Floats:
    """[window, 2], unknown until there are two years: one cannot tell a season from a wave."""
    angle = 2 * np.pi * history.panel.dates[windows.anchors].astype("datetime64[D]").astype(float) / YEAR_DAYS
    seen_twice = np.isfinite(history.comovement.growth).sum() * history.panel.period_days >= 2 * YEAR_DAYS
    return np.where(seen_twice, np.column_stack([np.sin(angle), np.cos(angle)]), np.nan)


def event_changes(history: History, windows: Windows, leads: Ints) -> Floats:
    """[window, lead, 2 * event]: how an event's share of the week changed up to the anchor, and will from there."""
    week, events = history.week, history.panel.events
    ends = np.concatenate([[-week, 0], leads // history.panel.period_days])
    changes = np.zeros((len(windows.rows), len(leads), len(events), 2))
    for index, values in enumerate(events.values()):
        days = np.nan_to_num(read(values, windows, (ends[:, None] - np.arange(week)).ravel()))
        shares = days.reshape(-1, len(ends), week).mean(axis=2) / (np.abs(values).max() or 1)
        changes[:, :, index, 0] = shares[:, [1]] - shares[:, [0]]
        changes[:, :, index, 1] = shares[:, 2:] - shares[:, [1]]
    return changes.reshape(len(windows.rows), len(leads), -1)
