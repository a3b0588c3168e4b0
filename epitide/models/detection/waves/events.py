"""The changes of status between two views of the waves, and which of them are news."""

from typing import Final

import pandas as pd

from epitide import tables
from epitide.vocabulary import Vantage

_NEWS_AGE: Final = pd.Timedelta(days=28)


def status_changes(previous: pd.DataFrame, current: pd.DataFrame, vantage: Vantage) -> pd.DataFrame:
    """One row for each wave that is new or has another status. `previous_status` is empty for a new one.

    Nothing in old data is news. Nor is a wave that had turned before it was first seen, or one that was already a
    month old at the first look at its series.
    """
    before = previous[[*tables.WAVE_KEY, "status"]].rename(columns={"status": "previous_status"})
    waves = current.merge(before, how="left", on=tables.WAVE_KEY, validate="one_to_one")
    is_known = waves["previous_status"].notna()
    in_known_series = is_known.groupby([waves["region"], waves["signal"]]).transform("any").astype(bool)
    is_recent = waves["rise_date"] >= pd.Timestamp(vantage.known_on) - _NEWS_AGE
    is_opening = waves["status"].isin(["provisional", "confirmed"]) & (is_recent | in_known_series)
    is_fresh = vantage.known_on - vantage.origin <= _NEWS_AGE
    events = waves.assign(origin_date=pd.Timestamp(vantage.origin), is_news=(is_known | is_opening) & is_fresh)
    changed = events[~is_known | (waves["status"] != waves["previous_status"])]
    return tables.conform(changed, tables.WAVE_EVENTS).reset_index(drop=True)
