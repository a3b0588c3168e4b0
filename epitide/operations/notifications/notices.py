"""What is worth a notification, and the key that makes each piece of news count once."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from epitide.errors import EpitideError
from epitide.models.ensemble.probabilities import threshold_crossings
from epitide.pipeline.freshness import find_late
from epitide.pipeline.ingest import IngestOutcome
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import last_delivery
from epitide.storage.files import digest
from epitide.storage.forecasts import current_batches, read_forecasts
from epitide.storage.notifications import Notice
from epitide.storage.waves import read_wave_news
from epitide.workspace import Workspace


def failure_notice(workspace: Workspace, flow: str, error: Exception) -> Notice:
    """The same failure counts once a day. An unforeseen error is only named, because its text could hold anything."""
    cause = str(error) if isinstance(error, EpitideError | OSError) else f"{type(error).__name__}. See its log."
    today = workspace.today()
    return Notice(
        f"failed {flow} {today} {digest(cause)}", "a run failed", f"The {flow} run of {today} failed: {cause}"
    )


def crash_notice(flow: str, run_id: str) -> Notice:
    text = f"A run of the {flow} flow was killed before it finished. The last publication is still in place."
    return Notice(f"crashed {run_id}", "a run crashed", text)


def quarantine_notices(workspace: Workspace, outcomes: Sequence[IngestOutcome]) -> list[Notice]:
    notices = []
    for outcome in outcomes:
        if outcome.status == "quarantined":
            with open_store(workspace) as db:
                refused = last_delivery(db, outcome.source, dt.date.max, "quarantined")
            key = f"quarantined {outcome.source} {refused.sha256 if refused else ''}"
            notices.append(Notice(key, "a delivery was quarantined", str(outcome.error)))
    return notices


def publication_notices(data: KnownData) -> list[Notice]:
    """Late data, new waves and likely crossings, once the data's origin has been published."""
    late = [Notice(f"late {one.source} {one.newest}", "stale data", one.reason) for one in find_late(data.workspace)]
    return [*late, *_wave_notices(data), *_crossing_notices(data)]


def new_waves(data: KnownData) -> pd.DataFrame:
    """The waves that have opened since the last earlier publication, with their newest status."""
    with open_store(data.workspace) as db:
        news = read_wave_news(db, data.vantage.origin)
    is_open = news["status"].isin(["provisional", "confirmed"])
    opened = is_open & news["previous_status"].isna()
    waves = news.assign(opened=opened).groupby(["region", "signal", "wave"])
    return news[waves["opened"].transform("any") & (news["event"] == waves["event"].transform("max")) & is_open]


def _wave_notices(data: KnownData) -> list[Notice]:
    names = data.region_names()
    return [
        Notice(
            f"wave {digest(wave['region'], wave['signal'])} {wave['wave']}",
            "a new wave",
            f"{names.get(wave['region'], wave['region'])}: a wave of {wave['signal']} began about "
            f"{wave['start_date']:%Y-%m-%d}, and is {wave['status']}.",
        )
        for wave in new_waves(data).to_dict("records")
    ]


def _crossing_notices(data: KnownData) -> list[Notice]:
    if not (thresholds := data.workspace.config.thresholds):
        return []
    with open_store(data.workspace) as db:
        forecasts = read_forecasts(db, current_batches(db, data.vantage.origin))
    crossings, names = threshold_crossings(forecasts, thresholds, data.regions), data.region_names()
    likely = crossings[crossings["likely"] & (crossings["target_date"] >= pd.Timestamp(data.vantage.origin))]
    return [
        Notice(
            f"threshold {digest(row['threshold'], row['region'])}",
            "a threshold is likely to be crossed",
            f"{names.get(row['region'], row['region'])}: {row['threshold']} has a probability of "
            f"{row['probability']:.0%} for the {row['period']} ending {row['target_date']:%Y-%m-%d}.",
        )
        for row in likely.sort_values("target_date").drop_duplicates(["threshold", "region"]).to_dict("records")
    ]
