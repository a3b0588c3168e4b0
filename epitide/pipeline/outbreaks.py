"""The notices of one origin's outbreak alarms."""

import datetime as dt
from collections.abc import Hashable, Mapping
from typing import Any, Final

import pandas as pd

from epitide.fingerprint import digest
from epitide.pipeline.analyses import dispensable
from epitide.pipeline.indicators import indicators_of
from epitide.quality.prepare import Prepared
from epitide.reports.site.pages.alarms import morning_list
from epitide.reports.site.wording import period_name
from epitide.storage.notifications import Notice

_NEWS_AGE: Final = dt.timedelta(days=28)


def outbreak_notices(data: Prepared) -> list[Notice]:
    """Old data has no news. A failure is announced, since silence would pass for a morning without alarms."""
    if data.vantage.known_on - data.vantage.origin > _NEWS_AGE:
        return []
    with dispensable("Listing the outbreak alarms"):
        return _alarm_notices(data)
    text = f"Outbreak detection failed for {data.vantage.origin}, so no alarm can be raised. See the run's log."
    return [Notice(f"no alarms {data.vantage.origin}", "outbreak detection failed", text)]


def _alarm_notices(data: Prepared) -> list[Notice]:
    """In the order of the morning list. Hidden counts are not quoted.

    An alarm that only continues an earlier one has that one's key, so it is sent only if that one never was.
    """
    outbreaks, names = indicators_of(data).outbreaks, data.region_names()
    listed = morning_list(outbreaks, data.catalog.forecast_signals, data.vantage.origin, names)
    raised = outbreaks[outbreaks["alarm"]]
    since = raised["date"].where(raised["is_new"]).groupby([raised["region"], raised["signal"]]).ffill()
    alarms = listed.alarms.assign(since=since.fillna(raised["date"]).loc[listed.alarms.index])
    with_counts = not data.config.publishing.hide_counts_below
    return [
        Notice(
            f"outbreak {digest(alarm['region'], alarm['signal'])} {alarm['since']:%Y-%m-%d}",
            "a possible outbreak",
            f"{names.get(alarm['region'], alarm['region'])}: {_describe(alarm, with_counts)}",
            is_alert=True,
            rank=rank,
            footer=listed.summary,
            is_once=True,
        )
        for rank, alarm in enumerate(alarms.drop_duplicates(["region", "signal", "since"]).to_dict("records"))
    ]


def _describe(alarm: Mapping[Hashable, Any], with_counts: bool) -> str:
    when = {"day": "on", "week": "in the", "month": "in"}[alarm["period"]]
    when = f"{when} {period_name(alarm['date'], alarm['period'])}"
    if not with_counts:
        return f"{alarm['signal']} over the limit {when}."
    seen = f"{alarm['signal']} at {alarm['observed']:,.0f} {when}"
    if pd.isna(alarm["expected"]):
        return f"{seen}, over the limit."
    expected = f"{alarm['expected']:,.{0 if alarm['expected'] >= 10 else 1}f}"
    return f"{seen}, against {expected} expected and a limit of {alarm['limit']:,.0f}."
