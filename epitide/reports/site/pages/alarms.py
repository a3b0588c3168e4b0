"""The morning list: the newest outbreak alarms, strongest first, beside the number that chance alone would raise."""

import datetime as dt
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Final
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from epitide.panel import Ints
from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import label, period_name
from epitide.strata import ALL, is_remainder, region_of, stratum_of
from epitide.tables import decoded
from epitide.translation import _, decimal, ngettext, whole

_MOST_NOTED: Final = 6
# More than the newest period, since one delivery can bring several, and late reports can lift the one before.
_RECENT_DAYS: Final = {"day": 7, "week": 14, "month": 45}
_STALE_DAYS: Final = {"day": 28, "week": 56, "month": 155}


@dataclass(frozen=True)
class MorningList:
    """`alarms` has rows of the `outbreaks` table, out of `judged` recent counts."""

    alarms: pd.DataFrame
    judged: int
    by_chance: float

    @property
    def summary(self) -> str:
        if alarms := len(self.alarms):
            found = ngettext(
                "{count} alarm in {judged} recent counts.",
                "{count} alarms in {judged} recent counts.",
                alarms,
                judged=whole(self.judged),
            )
        else:
            found = ngettext("No alarm in {count} recent count.", "No alarm in {count} recent counts.", self.judged)
        if self.by_chance < 1:
            by_chance = _("Chance alone would raise fewer than 1.")
        else:
            by_chance = _("Chance alone would raise about {number}.", number=whole(self.by_chance))
        return f"{found} {by_chance}"


def recent_rows(outbreaks: pd.DataFrame, origin: dt.date) -> pd.DataFrame:
    """Counted back from each series' own newest count, since some report later than others."""
    longest = max((_STALE_DAYS[period] for period in outbreaks["period"].unique()), default=0)
    candidates = outbreaks[outbreaks["date"] >= pd.Timestamp(origin - dt.timedelta(days=longest))]
    ages = (np.datetime64(origin) - candidates["date"].to_numpy("datetime64[D]")).astype(int)
    is_fresh = ages <= _by_period(candidates, _STALE_DAYS)
    fresh, ages = candidates[is_fresh], ages[is_fresh]
    youngest = pd.Series(ages, fresh.index).groupby([fresh["region"], fresh["signal"]]).transform("min")
    recent: pd.DataFrame = fresh[ages - youngest.to_numpy() < _by_period(fresh, _RECENT_DAYS)]
    return recent


def _by_period(outbreaks: pd.DataFrame, days: Mapping[str, int]) -> Ints:
    codes, periods = outbreaks["period"].factorize()
    return np.asarray(np.take([days[period] for period in periods], codes), dtype=np.int64)


def morning_list(
    outbreaks: pd.DataFrame, signals: Collection[str], origin: dt.date, names: Mapping[str, str]
) -> MorningList:
    recent = recent_rows(outbreaks, origin).dropna(subset="chance")
    recent = decoded(recent[recent["signal"].isin(list(signals))])
    alarms = recent[recent["alarm"]].sort_values(["p_value", "observed"], ascending=[True, False], kind="stable")
    # A rise among cases of unknown age or place is mostly a change in how they are recorded.
    is_last = {key: is_remainder(key, names.get(key, key)) for key in alarms["region"].unique()}
    alarms = alarms.sort_values("region", key=lambda keys: keys.map(is_last), kind="stable")
    return MorningList(alarms, len(recent), float(recent["chance"].sum()))


def describe_alarm(alarm: Mapping[Hashable, Any]) -> str:
    seen = {"period": label(period_name(alarm["date"], alarm["period"])), "observed": whole(alarm["observed"])}
    if pd.isna(alarm["expected"]):
        return _("{period}: {observed}, over the limit.", **seen)
    usual = {"expected": decimal(alarm["expected"], int(alarm["expected"] < 10)), "limit": whole(alarm["limit"])}
    return _("{period}: {observed}, against {expected} expected and a limit of {limit}.", **seen, **usual)


def link_to(alarm: Mapping[Hashable, Any], views: Iterable[SignalView]) -> str:
    """What follows the `#` in the address of the series' page."""
    region, stratum = region_of(alarm["region"]), stratum_of(alarm["region"])
    keys = (view.key for view in views if view.name == alarm["signal"] and region in view.regions)
    address = {"signal": next(keys, alarm["signal"]), "region": region}
    return urlencode(address if stratum == ALL else address | {"stratum": stratum})


def outbreak_notes(view: SignalView) -> pd.DataFrame:
    """For a region's page, newest first: its newest judged count, and the last few that raised an alarm."""
    columns = ["date", "period", "observed", "expected", "limit", "alarm", "chance"]
    rows = view.rows_of(view.content.outbreaks, columns)
    judged = np.flatnonzero(rows["chance"].notna())[::-1]
    is_newest = ~pd.Index(rows["row"].to_numpy()[judged]).duplicated()
    return rows.take(judged[is_newest | rows["alarm"].to_numpy()[judged]]).groupby("row").head(_MOST_NOTED)
