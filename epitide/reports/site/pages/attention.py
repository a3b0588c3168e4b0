"""What needs attention today, across all signals: capacity, then outbreak alarms, then new waves."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Final, NamedTuple
from urllib.parse import urlencode

import pandas as pd

from epitide.problems import ProblemKind
from epitide.reports.site.content import Content
from epitide.reports.site.pages.alarms import MorningList, describe_alarm, link_to, morning_list
from epitide.reports.site.pages.news import first_likely
from epitide.reports.site.pages.overview import RegionSummary
from epitide.reports.site.views import region_names
from epitide.reports.site.wording import (
    amount,
    exact,
    label,
    percent,
    period_name,
    short_date,
    signal_label,
    threshold_parts,
)
from epitide.translation import N_, _, whole

NEW_WAVE_DAYS: Final = 14
CAPACITY: Final = "capacity"
OUTBREAK: Final = "outbreak"
WAVE: Final = "wave"

_KINDS: Final = {CAPACITY: N_("Capacity"), OUTBREAK: N_("Possible outbreak"), WAVE: N_("New wave")}
_SHORT: Final = 8
# The short list grows up to this, so that every threshold has a place in it.
_LONGEST_SHORT: Final = 16
_LONG: Final = 50

Row = dict[Any, Any]


class Item(NamedTuple):
    """`address` follows the `#` of the series' page. `turn` is its place in its own queue, such as one threshold's."""

    kind: str
    turn: int
    name: str
    signal: str
    address: str
    text: str

    @property
    def title(self) -> str:
        return _(_KINDS[self.kind])


@dataclass(frozen=True)
class Attention:
    """`counts` is of all that was found, by signal and kind. `notes` says what was checked, and what is withheld.

    `calm` stands in for an empty list.
    """

    first: list[Item]
    further: list[Item]
    counts: Counter[tuple[str, str]]
    morning: MorningList
    notes: list[str]
    calm: str

    @property
    def total(self) -> int:
        return self.counts.total()

    def alarms(self, signal: str) -> int:
        return int((self.morning.alarms["signal"] == signal).sum())


def attention_of(content: Content, summaries: Sequence[RegionSummary]) -> Attention:
    views, names = [summary.view for summary in summaries], region_names(content)
    signals = list(dict.fromkeys(view.name for view in views))
    morning = morning_list(content.outbreaks, signals, content.origin, names)
    beds, crossings, waves = _beds(content), _crossings(content), _new_waves(content, summaries)
    # Each of a kind's `queues` takes its turn, so that a thousand crossings leave room for the one alarm.
    found: list[tuple[str, pd.DataFrame, list[str], Callable[[Row], str]]] = [
        (CAPACITY, beds[beds["likely"]], ["ward"], _describe_beds),
        (CAPACITY, crossings[crossings["likely"]], ["threshold"], _describe_crossing),
        (OUTBREAK, morning.alarms.drop_duplicates(["region", "signal"]), [], partial(_describe_alarm, content)),
        (WAVE, waves, [], _describe_wave),
    ]
    items, counts = [], Counter[tuple[str, str]]()
    for kind, rows, queues, describe in found:
        counts.update((signal, kind) for signal in rows["signal"].tolist())
        turns = rows.groupby(queues).cumcount().to_numpy() if queues else range(len(rows))
        for row in rows.assign(turn=turns).sort_values("turn", kind="stable").head(_LONG).to_dict("records"):
            address = (
                urlencode({"signal": row["key"], "region": row["region"]}) if kind == WAVE else link_to(row, views)
            )
            name = names.get(row["region"], row["region"])
            items.append(Item(kind, row["turn"], name, signal_label(row["signal"]), address, describe(row)))
    notes = [morning.summary] if morning.judged else []
    if morning.alarms.duplicated(["region", "signal"]).any():
        notes.append(_("Only each series’ strongest alarm is listed."))
    if waves.empty and _follows_waves(content, summaries):
        notes.append(_("No new wave in the last {days} days.", days=whole(NEW_WAVE_DAYS)))
    withheld = list(_withheld(content, summaries))
    notes = [*withheld, *notes, *_unlikely(beds, crossings, names)]
    if withheld or content.problems["kind"].isin([ProblemKind.ANALYSIS_FAILED, ProblemKind.DETECTION_FAILED]).any():
        calm = _("Nothing was found, but this page cannot show every check.")
    elif notes:
        calm = _("Nothing needs attention today.")
    else:
        calm = _("No check for outbreaks, waves or capacity applies to this data.")
    return Attention(*_short_and_long(items), counts, morning, notes, calm)


def _withheld(content: Content, summaries: Sequence[RegionSummary]) -> Iterator[str]:
    if content.small_counts.below:
        if (content.problems["kind"] == ProblemKind.NO_PROJECTION).any():
            yield _("Beds and scenarios are withheld, as they could give away hidden counts.")
        if any(summary.view.kind == "count" for summary in summaries):
            yield _("Outbreak alarms on single days and on hidden counts are withheld.")


def _describe_alarm(content: Content, alarm: Row) -> str:
    """Alarms judge the counts as reported. Cleaning can take a true spike for a fault, so this one keeps its rank."""
    adjusted = (
        panel.signals[alarm["signal"]].values[panel.regions.index(alarm["region"]), panel.dates == alarm["date"]]
        for panel in content.panels
        if panel.period == alarm["period"] and alarm["signal"] in panel.signals and alarm["region"] in panel.regions
    )
    if any((values <= alarm["limit"]).any() for values in adjusted):
        return " ".join([describe_alarm(alarm), _("The forecast takes it for a reporting fault.")])
    return describe_alarm(alarm)


def _short_and_long(items: list[Item]) -> tuple[list[Item], list[Item]]:
    by_turn = sorted(range(len(items)), key=lambda at: (items[at].turn, items[at].kind == CAPACITY))
    short = min(max(_SHORT, sum(item.turn == 0 for item in items)), _LONGEST_SHORT)
    return [items[at] for at in sorted(by_turn[:short])], [items[at] for at in sorted(by_turn[short:_LONG])]


def _beds(content: Content) -> pd.DataFrame:
    """As forecast, not in a scenario."""
    rows = content.projections.get("occupancy")
    if rows is None:
        return first_likely(None, "ward")
    rows = rows[(rows["scenario"].fillna("") == "") & rows["capacity"].notna()]
    return first_likely(rows.assign(probability=rows["probability_by_then"], above=rows["capacity"]), "ward")


def _crossings(content: Content) -> pd.DataFrame:
    return first_likely(content.crossings, "threshold")


def _new_waves(content: Content, summaries: Sequence[RegionSummary]) -> pd.DataFrame:
    """The confirmed first, then the largest."""
    since = pd.Timestamp(content.origin) - pd.Timedelta(days=NEW_WAVE_DAYS)
    waves = content.waves[content.waves["status"].isin(["provisional", "confirmed"])]
    waves = waves.loc[waves["rise_date"] >= since, ["region", "signal", "status", "start_date"]]
    if waves.empty or not summaries:
        return waves[:0]
    columns = ["region", "latest", "trend_words"]
    states = pd.concat(one.table[columns].assign(signal=one.view.name, key=one.view.key) for one in summaries)
    waves = waves.merge(states).drop_duplicates(["region", "signal"])
    return waves.sort_values(["status", "latest"], ascending=[True, False], kind="stable")


def _follows_waves(content: Content, summaries: Sequence[RegionSummary]) -> bool:
    has_failed = (content.problems["kind"] == ProblemKind.DETECTION_FAILED).any()
    return not has_failed and any(one.view.kind == "count" and one.view.period != "month" for one in summaries)


def _unlikely(beds: pd.DataFrame, crossings: pd.DataFrame, names: dict[str, str]) -> Iterator[str]:
    """The closest call of each ward and threshold that is likely to be exceeded nowhere."""
    for rows, key, describe in ((beds, "ward", _describe_beds), (crossings, "threshold", _describe_crossing)):
        calm = rows[~rows[key].isin(rows[key][rows["likely"]])].sort_values("probability", ascending=False)
        for row in calm.drop_duplicates(key).head(_SHORT // 2).to_dict("records"):
            values = {"region": names.get(row["region"], row["region"]), "signal": signal_label(row["signal"])}
            yield " ".join([_("Not likely anywhere, and closest in {region} ({signal}).", **values), describe(row)])


def _chance(probability: float) -> str:
    """Nothing is known beyond a forecast's outermost quantiles."""
    sign = "≥" if probability >= 0.99 else "≤" if probability <= 0.01 else ""
    return sign + percent(min(max(100 * probability, 1), 99))


def _describe_beds(row: Row) -> str:
    beds, low, high = (amount(round(row[name]), "count", rough=True) for name in ("beds", "beds_low", "beds_high"))
    return _(
        "{ward}: {chance} chance of exceeding {capacity} by {date}, with {beds} in use (90% range {low} to {high}).",
        ward=signal_label(row["ward"]),
        chance=_chance(row["probability"]),
        capacity=whole(row["capacity"]),
        date=short_date(row["target_date"]),
        beds=beds,
        low=low,
        high=high,
    )


def _describe_crossing(row: Row) -> str:
    period = period_name(row["target_date"], row["period"])
    name, limit, per_100k = threshold_parts(row["threshold"])
    values = {"chance": _chance(row["probability"]), "limit": limit or exact(row["above"]), "period": period}
    if per_100k:
        text = _("{chance} chance of exceeding {limit} per 100,000, {period}.", **values)
    else:
        text = _("{chance} chance of exceeding {limit}, {period}.", **values)
    return _("{name}: {text}", name=label(name), text=text) if name else text


def _describe_wave(row: Row) -> str:
    values = {"date": short_date(row["start_date"]), "trend": row["trend_words"]}
    if row["status"] == "confirmed":
        return _("Confirmed, from about {date}. Trend: {trend}.", **values)
    return _("Not yet confirmed, from about {date}. Trend: {trend}.", **values)
