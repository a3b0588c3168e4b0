"""One view's new waves, its likely threshold crossings, and what has changed since the previous publication."""

from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd

from epitide.reports.site.content import Previous
from epitide.reports.site.pages.region_notes import highest_chances
from epitide.reports.site.pages.region_summary import UPWARD, RegionSummary
from epitide.reports.site.wording import change, listed
from epitide.wording import counted

NEW_WAVE_DAYS: Final = 14
# Smaller changes, and those of smaller counts, are the noise of every morning.
_NOTABLE_RATIO: Final = 1.15
_NOTABLE_COUNT: Final = 20
_WAVE_CHANGES: Final = {
    "provisional": "Possible new wave",
    "confirmed": "Wave confirmed",
    "past_peak": "Past the peak",
    "over": "Wave over",
    "withdrawn": "Wave alert withdrawn",
}


class News(NamedTuple):
    """`crossings` is keyed by threshold. `changes` holds pairs of what changed and where."""

    waves: list[dict[Any, Any]]
    crossings: dict[str, list[dict[Any, Any]]]
    changes: list[tuple[str, str]]


def news_of(summary: RegionSummary, changes: pd.DataFrame | None) -> News:
    view, previous = summary.view, summary.view.content.previous
    since = pd.Timestamp(view.content.origin) - pd.Timedelta(days=NEW_WAVE_DAYS)
    waves = view.waves[view.waves["status"].isin(["provisional", "confirmed"]) & (view.waves["rise_date"] >= since)]
    chances = highest_chances(view, view.content.crossings)
    likely = _named(summary, chances[chances["likely"]])
    return News(
        waves=_named(summary, waves).to_dict("records"),
        crossings={
            threshold: likely[likely["threshold"] == threshold].to_dict("records")
            for threshold in chances["threshold"].unique()
        },
        changes=[] if previous is None or changes is None else _changes(summary, previous, changes, likely),
    )


def _named(summary: RegionSummary, rows: pd.DataFrame) -> pd.DataFrame:
    """With each region's name, the largest first."""
    named = rows.astype({"row": int}).join(summary.table[["name", "latest"]], on="row")
    return named.sort_values("latest", ascending=False, kind="stable")


def _changes(
    summary: RegionSummary, previous: Previous, forecast_changes: pd.DataFrame, likely: pd.DataFrame
) -> list[tuple[str, str]]:
    view, table = summary.view, summary.table.reset_index(names="row")
    before = view.rows_of(previous.trends).drop_duplicates("row").set_index("row")["verdict"].reindex(table.index)
    was_up, is_up = before.isin(UPWARD), table["verdict"].isin(UPWARD)
    known = ["row", "wave", "status"]
    waves = view.rows_of(view.content.waves).merge(view.rows_of(previous.waves)[known], how="left", indicator=True)
    waves = waves[waves["_merge"] == "left_only"]
    chances = highest_chances(view, previous.crossings)
    was_likely = set(chances.loc[chances["likely"], ["row", "threshold"]].itertuples(index=False))
    is_new = np.array([key not in was_likely for key in likely[["row", "threshold"]].itertuples(index=False)], bool)
    groups = {
        "Turned upwards": table[is_up & ~was_up & before.notna()],
        "Newly likely to cross a threshold": likely[is_new],
        **{words: waves[waves["status"] == status] for status, words in _WAVE_CHANGES.items()},
        "No longer rising": table[was_up & ~is_up & table["verdict"].notna() & (table["verdict"] != "not estimable")],
    }
    changes = [
        (what, listed(_named(summary, rows[["row"]].drop_duplicates())["name"].tolist()))
        for what, rows in groups.items()
        if len(rows)
    ]
    changes += _notable_forecast_changes(summary, forecast_changes)
    if revised := int(forecast_changes["revised"].sum()):
        regions = int((forecast_changes["revised"] > 0).sum())
        changes.append(("Revised", f"{counted(revised, 'value')} in {counted(regions, 'region')}"))
    return changes


def _notable_forecast_changes(summary: RegionSummary, changes: pd.DataFrame) -> list[tuple[str, str]]:
    view, sides = summary.view, changes[["before", "after"]]
    large = (sides.max(axis=1) >= _NOTABLE_COUNT) | (view.kind == "rate")
    shown = changes[large & (changes["before"] > 0) & ~np.asarray(view.is_hidden(sides.to_numpy()).any(axis=1))]
    shown = shown.assign(size=(shown["after"] - shown["before"]).abs(), ratio=shown["after"] / shown["before"])
    shown = shown.join(summary.table["name"]).sort_values("size", ascending=False)
    groups = {"raised": shown[shown["ratio"] >= _NOTABLE_RATIO], "lowered": shown[shown["ratio"] <= 1 / _NOTABLE_RATIO]}
    return [
        (
            f"Forecast {word}",
            listed(
                [f"{name} ({change(100 * (by - 1))})" for name, by in zip(rows["name"], rows["ratio"], strict=True)]
            ),
        )
        for word, rows in groups.items()
        if len(rows)
    ]
