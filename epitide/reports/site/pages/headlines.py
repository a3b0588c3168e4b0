"""What matters in one view: a headline, a few sentences, and the regions that are highest and rising most."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, Final, Literal

import numpy as np
import pandas as pd

from epitide.reports.site.pages.national import National, national_of, when
from epitide.reports.site.pages.news import changes_since
from epitide.reports.site.pages.overview import FEWEST_FOR_INCIDENCE, RegionSummary, ranks_by_incidence
from epitide.reports.site.pages.small_charts import in_blocks, sparkline
from epitide.reports.site.states import DIRECTIONS, DOWNWARD, MIXED, UNKNOWN, UPWARD
from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import label, listed, short_date
from epitide.translation import _, decimal, ngettext, whole

_MOST_RANKED: Final = 6
# A doubling time longer than this says little.
_LONGEST_DOUBLING_DAYS: Final = 60
# Any less is shown as 0%.
_LEAST_RISE_PCT: Final = 0.5
_LISTED: Final = [
    *["region", "name", "direction", "trend_words", "span_days"],
    *["latest", "latest_date", "previous", "change_pct", "per_100k"],
]

Ranking = Literal["incidence", "count", "value"]


@dataclass(frozen=True)
class SignalSummary:
    """`state` is the headline without its subject, and `outlook` has sentences on the regions' forecasts.

    `target` names the period of the forecasts in `highest` and `rising`. `changes` pairs what changed with where.
    """

    view: SignalView
    headline: str
    state: str
    direction: str
    national: National | None
    sentences: list[str]
    outlook: list[str]
    directions: dict[str, int]
    ranking: Ranking
    highest: list[dict[Any, Any]]
    rising: list[dict[Any, Any]]
    target: str
    changes: list[tuple[str, str]]


def summarise(summary: RegionSummary, forecast_changes: pd.DataFrame | None) -> SignalSummary:
    view, parts, national = summary.view, summary.parts, national_of(summary)
    current = parts[parts["current"] & parts["latest"].notna()]
    counts = parts["direction"].value_counts()
    directions = {word: int(counts[word]) for word in DIRECTIONS if word in counts}
    direction, state = _spread(directions)
    sentences = [_still_estimated(summary), _fastest(current)]
    if region := (national and national.region) or (parts.iloc[0].to_dict() if len(parts) == 1 else None):
        sentences.insert(0, f"{label(state)}." if len(parts) > 1 else "")
        direction = region["direction"]
        state = _("no trend can be estimated") if direction == UNKNOWN else region["trend_words"]
        headline = _("{signal} in {region}: {trend}", signal=view.label, region=region["name"], trend=state)
    else:
        headline = _("{signal}: {trend}", signal=view.label, trend=state)
    ranked = current if len(summary.table) > 1 else current[:0]
    ranking, highest = _highest(summary, ranked)
    return SignalSummary(
        view=view,
        headline=headline,
        state=label(state),
        direction=direction,
        national=national,
        sentences=[sentence for sentence in sentences if sentence],
        outlook=_outlook(summary, current) if len(parts) > 1 else [],
        directions=directions,
        ranking=ranking,
        highest=_listed(summary, highest),
        rising=_listed(summary, _rising_most(view, ranked)),
        target=when(view, summary.targets[-1]) if len(summary.targets) else "",
        changes=[] if forecast_changes is None else changes_since(summary, forecast_changes),
    )


def _spread(directions: dict[str, int]) -> tuple[str, str]:
    """The direction that matters most, and in how many regions it is seen."""
    regions, sure, likely = sum(directions.values()), *(directions.get(word, 0) for word in UPWARD)
    falling, mixed = sum(directions.get(word, 0) for word in DOWNWARD), directions.get(MIXED, 0)
    values = {"total": whole(regions)}
    if directions.get(UNKNOWN) == regions:
        return UNKNOWN, _("no trend can be estimated")
    if sure and likely:
        values |= {"number": whole(sure), "more": whole(likely)}
        return UPWARD[0], _("rising in {number} of {total} regions, and probably in {more} more", **values)
    if sure:
        return UPWARD[0], _("rising in {number} of {total} regions", number=whole(sure), **values)
    if likely:
        return UPWARD[1], _("likely rising in {number} of {total} regions", number=whole(likely), **values)
    if mixed > falling:
        return MIXED, _("the signs are mixed in {number} of {total} regions", number=whole(mixed), **values)
    if falling:
        return DOWNWARD[0], _("a fall is likely in {number} of {total} regions", number=whole(falling), **values)
    return "flat", _("no rise is seen in any of {total} regions", **values)


def _highest(summary: RegionSummary, current: pd.DataFrame) -> tuple[Ranking, pd.DataFrame]:
    if ranks_by_incidence(summary):
        enough = current[(current["latest"] >= FEWEST_FOR_INCIDENCE) & current["per_100k"].notna()]
        return "incidence", enough.nlargest(_MOST_RANKED, "per_100k")
    highest = current[current["latest"] > 0].nlargest(_MOST_RANKED, "latest")
    return "count" if summary.view.kind == "count" else "value", highest


def _rising_most(view: SignalView, current: pd.DataFrame) -> pd.DataFrame:
    """A long trend can be upward although the latest week fell, so both must agree. The forecast has no say."""
    added = current["latest"] - current["previous"]
    is_shown = ~view.is_hidden(current["latest"].to_numpy()) & ~view.is_hidden(current["previous"].to_numpy())
    is_rising = current["verdict"].isin(UPWARD) & (added > 0) & ~(current["change_pct"] <= _LEAST_RISE_PCT)
    return current.loc[added[is_rising & is_shown].nlargest(_MOST_RANKED).index]


def _still_estimated(summary: RegionSummary) -> str:
    waiting = int((~np.isnan(summary.estimate[summary.parts.index, 0])).sum())
    if summary.ended is None or not waiting:
        return ""
    return ngettext(
        "Not fully reported yet in {count} region: {period}.",
        "Not fully reported yet in {count} regions: {period}.",
        waiting,
        period=when(summary.view, np.datetime64(summary.ended)),
    )


def _fastest(current: pd.DataFrame) -> str:
    is_sure = (current["verdict"] == UPWARD[0]) & (current["change_pct"] > 0)
    days = current["doubling_days"][is_sure & (current["doubling_days"] <= _LONGEST_DOUBLING_DAYS)]
    if days.empty:
        return ""
    return ngettext(
        "Growth is fastest in {region}, doubling about every {count} day.",
        "Growth is fastest in {region}, doubling about every {count} days.",
        round(days.min()),
        region=current["name"][days.index].iloc[days.argmin()],
    )


def _outlook(summary: RegionSummary, current: pd.DataFrame) -> list[str]:
    """Names the regions in which even the low end of the range is above the latest week."""
    if not len(summary.targets):
        return []
    view, (median, low) = summary.view, summary.forecast[current.index, -1, :2].T
    if not (forecast := int((~np.isnan(median)).sum())):
        return []
    latest = current["latest"].to_numpy()
    higher = _(
        "The forecast ({period}) is higher than now in {number} of {total} regions.",
        period=when(view, summary.targets[-1]),
        number=whole((median > latest).sum()),
        total=whole(forecast),
    )
    sure = current[(low > latest) & ~view.is_hidden(low)].sort_values("latest", ascending=False)["name"].tolist()
    if not sure:
        return [higher]
    return [higher, _("In {regions}, even the low end of its range is higher.", regions=listed(sure))]


def _listed(summary: RegionSummary, regions: pd.DataFrame) -> list[dict[Any, Any]]:
    view, found = summary.view, []
    newest = view.dates[-1].astype("datetime64[D]").item()
    for row, region in zip(regions.index.tolist(), regions[_LISTED].to_dict("records"), strict=True):
        weeks, forecast = summary.weeks[row], summary.forecast[row, -1:].ravel().tolist()
        words = {
            "latest": view.words(region["latest"]),
            "previous": view.words(region["previous"]),
            "earlier": short_date(day) if (day := dt.date.fromisoformat(region["latest_date"])) < newest else "",
            "incidence": "–" if np.isnan(region["per_100k"]) else decimal(region["per_100k"], 1),
            "forecast": [view.words(value, rough=True) for value in forecast if not np.isnan(forecast[0])],
            "sparkline": sparkline(weeks),
            "blocks": in_blocks(weeks),
        }
        found.append(region | words)
    return found
