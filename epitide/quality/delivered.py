"""What the sources had delivered, as one vantage sees it."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field

import pandas as pd

from epitide.quality.nowcast import days_needed
from epitide.vocabulary import PERIOD_DAYS, Vantage

# By period, how far back the nowcast needs versions.
VERSION_DAYS = {period: days_needed(period) for period in PERIOD_DAYS}
_KEY = ["source", "signal", "region", "period", "date"]


@dataclass(frozen=True)
class Delivered:
    """`observations` has the newest version of each value, and `versions` every version of the recent ones.

    Both have the columns of `tables.DELIVERED`, `source` and `as_of`; `versions` is oldest first. `events` is None if
    no file can hold any. `regions_by_preset` has the codes that each preset's sources gave.
    """

    observations: pd.DataFrame
    versions: pd.DataFrame
    regions: pd.DataFrame
    events: pd.DataFrame | None = None
    regions_by_preset: Mapping[str, Set[str]] = field(default_factory=dict)


class Archive:
    """Every version of some sources' values in memory. It answers as the store would, had it ingested them."""

    def __init__(self, versions: pd.DataFrame, regions: pd.DataFrame) -> None:
        ordered = versions.sort_values([*_KEY, "as_of"], ignore_index=True)
        by_key = ordered.groupby(_KEY, sort=False)
        before = by_key["value"].shift()
        changes = ordered[(ordered["value"] != before) & (ordered["value"].notna() | before.notna())]
        self._versions, self._regions = changes, regions
        self._replaced_on = changes.groupby(_KEY, sort=False)["as_of"].shift(-1)
        self._first_delivered = changes.groupby("source")["as_of"].transform("min")

    def seen_from(self, vantage: Vantage) -> Delivered:
        rows, origin, known_on = self._versions, pd.Timestamp(vantage.origin), pd.Timestamp(vantage.known_on)
        # Before a source's first delivery there is no true version, so that delivery stands in.
        cutoff = self._first_delivered.mask(self._first_delivered < known_on, known_on)
        is_seen = (rows["date"] < origin) & (rows["as_of"] <= cutoff)
        newest = rows[is_seen & ~(self._replaced_on <= cutoff) & rows["value"].notna()]
        recent = rows[is_seen & (rows["date"] >= origin - pd.Timedelta(days=max(VERSION_DAYS.values())))]
        is_recent = (origin - recent["date"]).dt.days <= recent["period"].map(VERSION_DAYS)
        versions = recent[is_recent & (recent["as_of"] <= known_on)].sort_values("as_of", kind="stable")
        return Delivered(newest.reset_index(drop=True), versions, self._regions)
