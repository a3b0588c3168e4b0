"""How one view's trends, waves, forecasts and data have changed since the last publication."""

import datetime as dt
from typing import Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import Flags, Floats, last_observed
from epitide.reports.site.content import Previous
from epitide.reports.site.pages.overview import RegionSummary
from epitide.reports.site.states import UPWARD
from epitide.reports.site.wording import change, listed
from epitide.translation import N_, _, ngettext, whole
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

_RECENT_DAYS_OF_MONTHS: Final = 186
# Smaller changes, and those of smaller counts, are the noise of every morning.
_NOTABLE_RATIO: Final = 1.15
_NOTABLE_COUNT: Final = 20
_WAVE_CHANGES: Final = {
    "provisional": N_("Possible new wave"),
    "confirmed": N_("Wave confirmed"),
    "past_peak": N_("Past the peak"),
    "over": N_("Wave over"),
    "withdrawn": N_("Wave alert withdrawn"),
}


def recent_span(period: str) -> dt.timedelta:
    return dt.timedelta(days=_RECENT_DAYS_OF_MONTHS if period == "month" else RECENT_DAYS)


def forecast_changes_since(summary: RegionSummary, previous: Previous) -> pd.DataFrame:
    """A row for each region.

    `before` and `after` are the two medians for `target_date`. Of the reports, `revised` periods went from
    `revised_from` to `revised_to`, and `new` periods brought `new_reported` where the forecast was `new_expected`.
    Those are totals of a count, and means of anything else.
    """
    view = summary.view
    forecasts = view.on_calendar(view.rows_of(previous.forecasts))
    weeks = view.grid(forecasts[forecasts["period"] == view.main_period], summary.targets, ["q500"])[:, :, 0]
    shared = np.flatnonzero(~np.isnan(weeks).all(axis=0))[-1:]

    start = int(view.dates.searchsorted(np.datetime64(previous.origin - recent_span(view.period))))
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


def first_likely(chances: pd.DataFrame | None, limit: str) -> pd.DataFrame:
    """For each series and `limit`, the first target at which it is likely to be exceeded, or else the likeliest one.

    The soonest come first, then the surest, then the largest.
    """
    if chances is None:
        return pd.DataFrame(columns=["region", "signal", limit, "probability", "likely"]).astype({"likely": bool})
    rows = chances[chances["target_date"] >= chances["origin_date"]].dropna(subset="probability")
    rows = rows.assign(rank=rows["probability"].mask(rows["likely"], 1))
    rows = rows.sort_values(["rank", "target_date", "probability", "above"], ascending=[False, True, False, False])
    return rows.drop_duplicates(["region", "signal", limit])


def _named(summary: RegionSummary, rows: pd.DataFrame) -> pd.DataFrame:
    """With each region's name, the largest first."""
    named = rows.astype({"row": int}).join(summary.table[["name", "latest"]], on="row")
    return named.sort_values("latest", ascending=False, kind="stable")


def _named_waves(summary: RegionSummary, waves: pd.DataFrame) -> pd.DataFrame:
    """A name is followed by its wave's state, where something speaks against the status."""
    named = _named(summary, waves)
    now = summary.table.loc[named["row"], ["wave", "wave_doubt", "wave_words"]].set_axis(named.index)
    doubts = now["wave_words"].where((now["wave"] == named["status"]) & now["wave_doubt"].notna())
    pairs = zip(named["name"], doubts, strict=True)
    return named.assign(name=[f"{name} ({doubt})" if isinstance(doubt, str) else name for name, doubt in pairs])


def _newly_likely(summary: RegionSummary, previous: Previous) -> pd.DataFrame:
    view, key = summary.view, ["region", "threshold"]
    if view.content.crossings is None:
        return summary.table[:0]
    now, then = (
        first_likely(None if crossings is None else view.rows_of(crossings), "threshold").query("likely")
        for crossings in (view.content.crossings, previous.crossings)
    )
    is_new = ~pd.MultiIndex.from_frame(now[key]).isin(list(then[key].itertuples(index=False, name=None)))
    return _named(summary, now[is_new])


def changes_since(summary: RegionSummary, forecast_changes: pd.DataFrame) -> list[tuple[str, str]]:
    """Pairs of what changed and where."""
    view, table = summary.view, summary.table.reset_index(names="row")
    if (previous := view.content.previous) is None:
        return []
    before = view.rows_of(previous.trends).drop_duplicates("row").set_index("row")["verdict"].reindex(table.index)
    was_up, is_up = before.isin(UPWARD), table["verdict"].isin(UPWARD)
    known = ["row", "wave", "status"]
    waves = view.rows_of(view.content.waves).merge(view.rows_of(previous.waves)[known], how="left", indicator=True)
    waves = _named_waves(summary, waves[waves["_merge"] == "left_only"])
    groups = {
        N_("Turned upwards"): table[table["direction"].isin(UPWARD) & is_up & ~was_up & before.notna()],
        N_("Newly likely to cross a threshold"): _newly_likely(summary, previous),
        **{words: waves[waves["status"] == status] for status, words in _WAVE_CHANGES.items()},
        N_("No longer rising"): table[
            was_up & ~is_up & table["verdict"].notna() & (table["verdict"] != "not estimable")
        ],
    }
    changes = [
        (
            _(what),
            listed(rows.drop_duplicates("row").sort_values("latest", ascending=False, kind="stable")["name"].tolist()),
        )
        for what, rows in groups.items()
        if len(rows)
    ]
    changes += _notable_forecast_changes(summary, forecast_changes)
    if revised := int(forecast_changes["revised"].sum()):
        regions = int((forecast_changes["revised"] > 0).sum())
        where = ngettext("{number} in {count} region", "{number} in {count} regions", regions, number=whole(revised))
        changes.append((_("Revised values"), where))
    return changes


def _notable_forecast_changes(summary: RegionSummary, changes: pd.DataFrame) -> list[tuple[str, str]]:
    view, sides = summary.view, changes[["before", "after"]]
    large = (sides.max(axis=1) >= _NOTABLE_COUNT) | (view.kind == "rate")
    shown = changes[large & (changes["before"] > 0) & ~np.asarray(view.is_hidden(sides.to_numpy()).any(axis=1))]
    shown = shown.assign(size=(shown["after"] - shown["before"]).abs(), ratio=shown["after"] / shown["before"])
    shown = shown.join(summary.table["name"]).sort_values("size", ascending=False)
    groups = {
        _("Forecast raised"): shown[shown["ratio"] >= _NOTABLE_RATIO],
        _("Forecast lowered"): shown[shown["ratio"] <= 1 / _NOTABLE_RATIO],
    }
    return [
        (
            what,
            listed(
                [f"{name} ({change(100 * (by - 1))})" for name, by in zip(rows["name"], rows["ratio"], strict=True)]
            ),
        )
        for what, rows in groups.items()
        if len(rows)
    ]
