"""From quantiles of the change at a few leads to a forecast of the days and weeks that were asked for."""

from collections.abc import Mapping

import numpy as np

from epitide.models.contract import Quantiles, Targets
from epitide.models.forecasters.windows.days import day_quantiles
from epitide.models.forecasters.windows.history import History, Windows, read
from epitide.panel import Dates, Floats, Ints
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

LARGEST_CHANGE = 7.0
JUMP_FACTOR = 3


def forecast_windows(history: History, declined: Mapping[str, str]) -> Windows:
    """The newest window of each series that is to be forecast and is not declined."""
    panel = history.panel
    wanted = panel.signals[history.name].forecast & [region not in declined for region in panel.regions]
    return Windows(np.flatnonzero(wanted), history.newest_windows().anchors[wanted])


def no_quantiles(history: History, targets: Targets, declined: Mapping[str, str]) -> Quantiles:
    regions, levels = len(history.panel.regions), len(QUANTILE_LEVELS)
    days, weeks = (np.full((regions, len(dates), levels), np.nan) for dates in (targets.days, targets.weeks))
    return Quantiles(days, weeks, declined)


def to_quantiles(
    history: History, windows: Windows, changes: Floats, leads: Ints, targets: Targets, declined: Mapping[str, str]
) -> Quantiles:
    """`changes` is [window, lead, level], ascending in level. Regions without a window are NaN."""
    anchor_dates = history.panel.dates[windows.anchors][:, None]
    now = history.logs[windows.rows, windows.anchors][:, None, None]
    changes = _allow_for_jumps(history, windows, changes)

    def weekly_values(dates: Dates) -> Floats:
        change = changes_at(changes, leads, (dates - anchor_dates) // np.timedelta64(1, "D"))
        return np.asarray(history.unit * np.maximum(np.expm1(now + np.minimum(change, LARGEST_CHANGE)), 0))

    forecast = no_quantiles(history, targets, declined)
    weeks = weekly_values(targets.weeks)
    if history.signal.kind == "rate" and history.panel.period == "day":
        weeks, forecast.days[windows.rows] = (weekly_values(dates + 3) / 7 for dates in (targets.weeks, targets.days))
    elif history.signal.kind != "count":
        forecast.days[windows.rows] = weekly_values(targets.days)
    elif history.panel.period == "day":
        # A day's level is that of the week centred on it.
        forecast.days[windows.rows] = day_quantiles(history, windows, weekly_values(targets.days + 3), targets.days)
        weeks = np.maximum(weeks.round(), _already_counted(history, windows, targets.weeks)[:, :, None])
    else:
        weeks = weeks.round()
    forecast.weeks[windows.rows] = weeks
    return forecast


def _allow_for_jumps(history: History, windows: Windows, changes: Floats) -> Floats:
    """The trend takes a sudden jump for a backlog. It may be an outbreak, so the 95% interval must reach it."""
    now, *before = read(history.logs, windows, history.weeks_back(5)).T
    jumped = now > np.fmax.reduce(before) + np.log(JUMP_FACTOR)
    return np.where(jumped[:, None, None] & (np.array(QUANTILE_LEVELS) >= 0.975), np.maximum(changes, 0), changes)


def changes_at(changes: Floats, leads: Ints, wanted: Ints) -> Floats:
    """Interpolate [window, lead, level] to the leads `wanted`, [window, target], from no change at lead 0.

    Beyond the last lead the median holds, and the spread about it grows as a random walk's does.
    """
    knots = np.concatenate([[0], leads])
    padded = np.pad(changes, ((0, 0), (1, 0), (0, 0)))
    position = np.interp(wanted, knots, np.arange(len(knots)))
    before = np.minimum(position.astype(int), len(leads) - 1)
    share = (position - before)[:, :, None]
    rows = np.arange(len(changes))[:, None]
    within = (1 - share) * padded[rows, before] + share * padded[rows, before + 1]
    median = within[:, :, [MEDIAN]]
    return np.asarray(median + (within - median) * np.sqrt(np.maximum(wanted / leads[-1], 1))[:, :, None])


def _already_counted(history: History, windows: Windows, week_ends: Dates) -> Floats:
    """[window, week]: the total of each week's observed days."""
    panel = history.panel
    days = (week_ends[:, None] - panel.dates[0]) // np.timedelta64(1, "D") - np.arange(7)
    counts = read(panel.signals[history.name].values, Windows(windows.rows, np.zeros_like(windows.rows)), days.ravel())
    return np.asarray(np.nansum(counts.reshape(len(windows.rows), *days.shape), axis=2))
