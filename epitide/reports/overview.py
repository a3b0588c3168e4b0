"""The table of regions, as columns of JSON values from which the browser draws the rows in sight."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Final

import numpy as np

from epitide.panel import Floats, Ints, last_observed
from epitide.reports.series import FORECAST_GAPS, SignalView, by_week
from epitide.reports.wording import label
from epitide.vocabulary import ENSEMBLE, PERIOD_DAYS

SPARKLINE_WEEKS: Final = 12


def region_table(view: SignalView, names: Mapping[str, str], origin: dt.date) -> dict[str, Any]:
    """The latest week is the seven days up to each series' own last observation.

    The two forecast weeks stay apart, because the sum of their quantiles is not a range for the fortnight.
    """
    last = last_observed(view.adjusted)
    weeks = _weeks_up_to(view, last)
    latest, previous = weeks[:, -1], weeks[:, -2]
    targets = view.target_dates("week")
    targets = targets[targets >= np.datetime64(origin)][:2]
    warnings = view.problems[~view.problems["kind"].isin(FORECAST_GAPS)]
    return {
        "key": view.key,
        "label": view.label,
        "kind": view.kind,
        "period": view.period,
        "lastDate": str(view.dates[-1]),
        "targets": targets.astype(str).tolist(),
        "largest": int(np.lexsort((np.nan_to_num(latest), np.nan_to_num(view.population)))[-1]),
        "columns": {
            "region": view.regions,
            "name": [names.get(region, region) for region in view.regions],
            "aggregate": view.aggregate,
            "weeks": view.plain(weeks),
            "latestDate": np.where(last >= 0, view.dates[last].astype(str), "").tolist(),
            "changePct": view.plain(100 * _share(latest - previous, previous)),
            "per100k": view.plain(1e5 * _share(latest, view.population * (view.kind != "rate"))),
            "forecast": view.plain(view.quantiles(ENSEMBLE, "week", targets)[:, :, [0, 3, 4]]),
            "wave": _wave_statuses(view),
            "warnings": np.bincount(warnings["row"], minlength=len(view.regions)).tolist(),
            "fallback": np.isin(np.arange(len(last)), view.problems.query("kind == 'fallback'")["row"]).tolist(),
        },
    }


def _weeks_up_to(view: SignalView, last: Ints) -> Floats:
    steps = SPARKLINE_WEEKS * 7 // PERIOD_DAYS[view.period]
    positions = last[:, None] + np.arange(1 - steps, 1)
    window = np.where(positions >= 0, np.take_along_axis(view.adjusted, positions.clip(0), axis=1), np.nan)
    return by_week(window, view.kind) if view.period == "day" else window


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)


def _wave_statuses(view: SignalView) -> list[str | None]:
    newest = dict(zip(view.waves["row"], view.waves["status"], strict=True))
    return [label(newest[row]) if row in newest else None for row in range(len(view.regions))]
