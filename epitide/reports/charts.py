"""The data behind the fan charts, in small script files that the page loads on demand.

They are scripts because a page opened from disk may not fetch, and numbered because a region's name is no safe path.
"""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.panel import Dates, Floats, weekday_of
from epitide.reports.series import SHOWN_QUANTILES, SignalView, by_week
from epitide.reports.wording import label
from epitide.vocabulary import ENSEMBLE, Period

REGIONS_PER_FILE: Final = 40
DAYS_OF_DAILY_HISTORY: Final = 371


@dataclass(frozen=True)
class _Chart:
    """Every region's chart for one period. `ensemble` is [region, target, shown quantile]; `members` has medians."""

    dates: Dates
    adjusted: Floats
    reported: Floats
    targets: Dates
    ensemble: Floats
    members: dict[str, Floats]


def write_chart_data(view: SignalView, number: int, folder: Path) -> None:
    """Write `NUMBER-PART.js` files, each with `REGIONS_PER_FILE` of the view's regions, in their order."""
    periods: tuple[Period, ...] = ("day", "week") if view.period == "day" else ("week",)
    charts = {period: _chart(view, period) for period in periods}
    waves = _by_row(view.waves, ["wave", "start_date", "peak_date", "status"])
    problems = _by_row(view.problems.assign(kind=view.problems["kind"].map(label)), ["kind", "date", "detail"])
    origins = _by_row(view.forecasts.drop_duplicates("row"), ["origin_date"])
    for part, start in enumerate(range(0, len(view.regions), REGIONS_PER_FILE)):
        rows = range(start, min(start + REGIONS_PER_FILE, len(view.regions)))
        data = {
            "charts": {period: _part_of(chart, view, slice(start, rows.stop)) for period, chart in charts.items()},
            "waves": [waves[row] for row in rows],
            "problems": [problems[row] for row in rows],
            "origins": [origins[row][0]["origin_date"] if origins[row] else None for row in rows],
        }
        text = json.dumps(data, separators=(",", ":"), allow_nan=False)
        (folder / f"{number}-{part}.js").write_text(f'chartData["{number}-{part}"]={text};\n', encoding="ascii")


def _chart(view: SignalView, period: Period) -> _Chart:
    targets = view.target_dates(period)
    members = sorted(set(view.forecasts["model"].unique()) - {ENSEMBLE})
    return _Chart(
        *_history(view, period, targets),
        targets=targets,
        ensemble=view.quantiles(ENSEMBLE, period, targets),
        members={model: view.quantiles(model, period, targets)[:, :, 0] for model in members},
    )


def _history(view: SignalView, period: Period, targets: Dates) -> tuple[Dates, Floats, Floats]:
    if view.period == "week":
        return view.dates, view.adjusted, view.reported
    if period == "day":
        days = slice(-DAYS_OF_DAILY_HISTORY, None)
        return view.dates[days], view.adjusted[:, days], view.reported[:, days]
    last_weekday = weekday_of(targets[:1] if len(targets) else view.dates[-1:])
    ends = np.flatnonzero(weekday_of(view.dates) == last_weekday)
    ends = ends[ends >= 6]
    days = slice(ends[0] - 6, ends[-1] + 1) if len(ends) else slice(0)
    return view.dates[ends], by_week(view.adjusted[:, days], view.kind), by_week(view.reported[:, days], view.kind)


def _part_of(chart: _Chart, view: SignalView, rows: slice) -> dict[str, Any]:
    """A region's `reported` is None where no adjustment was made."""
    adjusted, reported = chart.adjusted[rows], chart.reported[rows]
    untouched = np.asarray(np.isclose(adjusted, reported, rtol=1e-6, equal_nan=True).all(axis=1))
    return {
        "dates": chart.dates.astype(str).tolist(),
        "adjusted": view.plain(adjusted),
        "reported": [None if same else view.plain(values) for same, values in zip(untouched, reported, strict=True)],
        "targets": chart.targets.astype(str).tolist(),
        "ensemble": {name: view.plain(chart.ensemble[rows, :, at]) for at, name in enumerate(SHOWN_QUANTILES)},
        "members": [[model, view.plain(medians[rows])] for model, medians in chart.members.items()],
    }


def _by_row(table: pd.DataFrame, columns: list[str]) -> defaultdict[int, list[dict[str, Any]]]:
    dates = {column: table[column].dt.strftime("%Y-%m-%d") for column in columns if column.endswith("date")}
    records = json.loads(table[columns].assign(**dates).to_json(orient="records"))
    grouped = defaultdict(list)
    for row, record in zip(table["row"], records, strict=True):
        grouped[row].append(record)
    return grouped
