"""The map's data: the shapes once, and each view's values in the recent and the forecast periods."""

from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Dates, Floats, Ints, last_observed
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.drawing import DECIMALS, plain, write_script
from epitide.reports.site.views import SignalView, dates_of
from epitide.reports.site.weeks import by_week
from epitide.vocabulary import ENSEMBLE

RECENT_PERIODS: Final = 12
_MOST_TARGETS: Final = 6
_BREAKS: Final = 5
# With fewer populations known than this, rates would leave too much of the map blank.
_POPULATED_SHARE: Final = 0.8
_ROUND_NUMBERS: Final = np.outer(10.0 ** np.arange(-9, 13), [1, 1.5, 2, 3, 5, 7]).ravel()
_THRESHOLDS: Final = ["threshold_onset", "threshold_medium", "threshold_high", "threshold_very_high"]


def write_map(boundaries: Boundaries | None, views: list[SignalView], folder: Path) -> None:
    if not (boundaries and boundaries.regions):
        return
    shapes = {name: getattr(boundaries, name) for name in ("paths", "backdrop", "insets", "size")}
    write_script(folder, "shapes", {"centres": boundaries.centres}, shapes)
    for view in views:
        _write_view(view, boundaries, folder)


def _write_view(view: SignalView, boundaries: Boundaries, folder: Path) -> None:
    """Arrays are [period, region], for the view's regions that have a shape. `rows` are their places in its table."""
    shape_of = pd.Index(boundaries.regions).get_indexer(pd.Index(view.regions))
    rows = np.flatnonzero(shape_of >= 0)
    dates, recent, lags = _recent(view, rows)
    ensemble = view.forecasts[(view.forecasts["model"] == ENSEMBLE) & (view.forecasts["period"] == view.main_period)]
    targets = dates_of(ensemble["target_date"])
    targets = targets[targets > view.dates[-1]][:_MOST_TARGETS]
    medians, lows, highs = view.grid(ensemble, targets, ["q500", "q025", "q975"])[rows].T
    periods, values = np.concatenate([dates, targets]), np.concatenate([recent.T, medians])
    population = view.population[rows]
    population[~(population > 0)] = np.nan
    is_per_100k = view.kind != "rate" and np.isfinite(population).sum() >= max(_POPULATED_SHARE * len(rows), 1)
    shown = np.where(view.is_hidden(values), np.nan, values)
    decimals = DECIMALS[view.kind] + 2  # With fewer, a number could be rounded otherwise than in the table.
    figures = {
        "rows": rows.tolist(),
        "shapes": shape_of[rows].tolist(),
        "unmatched": np.flatnonzero(pd.Index(view.regions).isin(boundaries.unmatched)).tolist(),
        "dates": periods.astype(str).tolist(),
        "latest": len(dates) - 1,
        "lags": lags.tolist() if lags.any() else None,
        "values": plain(values, decimals),
        "lows": plain(lows, decimals),
        "highs": plain(highs, decimals),
        "population": plain(population, 0) if is_per_100k else None,
        "breaks": class_breaks(
            shown * 1e5 / population if is_per_100k else shown, view.kind != "rate" and not is_per_100k
        ),
    }
    write_script(folder, f"map-{view.number}", figures, {"intensities": _intensities(view, rows, periods, shown)})


def _recent(view: SignalView, rows: Ints) -> tuple[Dates, Floats, Ints]:
    """The periods' last days, [region, period], and the days by which each region's weeks end earlier.

    As in the table, a daily series that is a few days behind has the weeks up to its own last day.
    """
    days = 7 if view.period == "day" else 1
    ends = np.arange(len(view.dates) - 1, -1, -days)[:RECENT_PERIODS][::-1]
    values = view.signal.values[rows]
    lags = ends[-1] - last_observed(values)
    lags[lags >= days] = 0
    positions = ends[-1] - lags[:, None] + np.arange(1 - days * len(ends), 1)
    window = np.where(positions >= 0, np.take_along_axis(values, positions.clip(0), axis=1), np.nan)
    return view.dates[ends], by_week(window, view.kind) if days > 1 else window, lags


def class_breaks(values: Floats, is_whole: bool = False) -> list[float]:
    """Round numbers that part [period, region] into classes, and still tell regions apart in the highest period."""
    known = [period[np.isfinite(period) & (period != 0)] for period in values]
    if not (known := [period for period in known if len(period)]):
        return [1]
    low, high = np.quantile(np.concatenate(known), 0.15), max(np.quantile(period, 0.92) for period in known)
    if low > 0 and high > 5 * low:
        steps = np.geomspace(max(low, high / 30), high, _BREAKS)
        breaks = _ROUND_NUMBERS[np.abs(np.log(_ROUND_NUMBERS / steps[:, None])).argmin(axis=1)]
    else:
        unit = 10 ** np.floor(np.log10((high - low) / (_BREAKS - 1) or abs(high) or 1))
        breaks = np.round(np.linspace(low, high, _BREAKS) / unit) * unit
    return sorted({float(f"{value:.6g}") for value in (np.ceil(breaks) if is_whole else breaks)})


def _intensities(view: SignalView, rows: Ints, periods: Dates, values: Floats) -> list[str] | None:
    """For each period, a digit a region: its place in `INTENSITIES` by that season's thresholds, or 9 for none."""
    if not view.content.seasons:
        return None
    seasons = view.rows_of(view.content.seasons["season_summaries"]).dropna(subset=_THRESHOLDS)
    seasons = seasons[seasons["period"] == view.main_period]
    levels = np.full(values.shape, 9, dtype=np.uint8)
    for at, date in enumerate(periods):
        # Seven days that end within a season's first week are still judged by the season before.
        season = seasons[(seasons["first_date"] <= date) & (date < seasons["last_date"] + pd.Timedelta(days=7))]
        thresholds = np.full((len(view.regions), len(_THRESHOLDS)), np.nan)
        thresholds[season["row"]] = season[_THRESHOLDS]
        is_judged = np.isfinite(values[at]) & np.isfinite(thresholds[rows, 0])
        levels[at, is_judged] = (values[at, :, None] > thresholds[rows]).sum(axis=1)[is_judged]
    return [(period + ord("0")).tobytes().decode() for period in levels] if (levels < 9).any() else None
