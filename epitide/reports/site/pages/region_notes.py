"""What the region page says beside its charts: waves, problems, events, thresholds, the record and the last change."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.reports.site.pages.region_summary import RegionSummary
from epitide.reports.site.scripts import by_row
from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import basis, label
from epitide.vocabulary import ENSEMBLE

_MOST_PROBLEMS: Final = 20
_EVENT_DAYS_BACK: Final = 365
_EVENT_DAYS_AHEAD: Final = 56
_CROSSING_COLUMNS: Final = ["threshold", "period", "target_date", "probability", "likely"]
_WAVE_COLUMNS: Final = [name for name in tables.WAVES if name not in ("region", "signal", "rise_date")]


def region_notes(summary: RegionSummary, changes: pd.DataFrame | None) -> list[dict[str, Any]]:
    view = summary.view
    problems = view.problems[view.problems["fault"] | view.problems["recent"]].groupby("row").head(_MOST_PROBLEMS)
    problems = problems.assign(kind=problems["kind"].str.replace("_", " ").str.capitalize())
    is_newest = ~view.waves.duplicated("row", keep="last")
    lists: dict[str, Mapping[int, Sequence[object]]] = {
        "waves": by_row(view.waves, ["wave", "start_date", "peak_date", "status"]),
        "problems": by_row(problems, ["kind", "date", "detail", "fault", "recent"]),
        "events": _events(view),
        "crossings": by_row(highest_chances(view, view.content.crossings), _CROSSING_COLUMNS),
        "record": _records(view),
    }
    singles: dict[str, dict[int, list[dict[str, Any]]]] = {
        "wave": by_row(view.waves[is_newest], _WAVE_COLUMNS),
        "trend": by_row(summary.table.reset_index(names="row"), ["reason", "rt", "rt_low", "rt_high"]),
        "forecast": by_row(view.forecasts[["row", "origin_date"]].drop_duplicates("row"), ["origin_date"]),
        "forecastChange": {} if changes is None else by_row(changes, list(changes.columns[1:])),
    }
    return [
        {name: found[row] for name, found in lists.items()}
        | {name: found[row][0] for name, found in singles.items() if row in found}
        for row in range(len(view.regions))
    ]


def highest_chances(view: SignalView, crossings: pd.DataFrame | None) -> pd.DataFrame:
    """For each region and threshold, the first target at which a crossing is likely, or else the likeliest one."""
    if crossings is None:
        return pd.DataFrame(columns=["row", *_CROSSING_COLUMNS]).astype({"likely": bool})
    rows = view.rows_of(crossings)
    rows = rows[rows["target_date"] >= rows["origin_date"]]
    ordered = rows.assign(rank=rows["probability"].mask(rows["likely"], 1)).sort_values(
        ["rank", "target_date"], ascending=[False, True]
    )
    return ordered.drop_duplicates(["row", "threshold"])


def _events(view: SignalView) -> defaultdict[int, list[tuple[str, str, str]]]:
    """The name, first day and last day of each run of an event."""
    step, origin = view.panel.period_days, np.datetime64(view.content.origin)
    found = defaultdict(list)
    for name, values in view.panel.events.items():
        dates = view.dates[0] + step * np.arange(values.shape[1])
        near = (dates > origin - _EVENT_DAYS_BACK) & (dates < origin + _EVENT_DAYS_AHEAD)
        edges = np.diff((values[view.panel_rows][:, near] > 0).astype(np.int8), prepend=0, append=0)
        (rows, starts), stops = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
        firsts, lasts = (dates[near] - (step - 1)).astype(str).tolist(), dates[near].astype(str).tolist()
        title = label(name)
        for row, start, stop in zip(rows.tolist(), starts.tolist(), stops.tolist(), strict=True):
            found[row].append((title, firsts[start], lasts[stop - 1]))
    return found


def _records(view: SignalView) -> defaultdict[int, list[dict[str, Any]]]:
    found: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
    for board in view.content.leaderboards:
        if board.signal == view.name:
            regions = board.by["region"].assign(signal=view.name, basis=basis(board.mode, board.revised))
            rows = view.rows_of(regions[regions["model"] == ENSEMBLE])
            for row, records in by_row(rows, ["basis", "forecasts", "relative_wis", "coverage_95"]).items():
                found[row] += records
    return found
