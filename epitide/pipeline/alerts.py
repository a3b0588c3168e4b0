"""Alerts: the new waves and likely crossings of a published origin, each with the key that makes it count once."""

from collections.abc import Sequence

import pandas as pd

from epitide.fingerprint import digest
from epitide.models.ensemble.probabilities import threshold_crossings
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import ensemble_forecasts
from epitide.storage.notifications import Notice
from epitide.storage.waves import read_wave_news


def alerts(data: KnownData, batches: Sequence[int]) -> list[Notice]:
    return [*_wave_notices(data), *_crossing_notices(data, batches)]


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
            is_alert=True,
        )
        for wave in new_waves(data).to_dict("records")
    ]


def _crossing_notices(data: KnownData, batches: Sequence[int]) -> list[Notice]:
    if not (thresholds := data.workspace.config.thresholds):
        return []
    with open_store(data.workspace) as db:
        forecasts = ensemble_forecasts(db, batches)
    crossings, names = threshold_crossings(forecasts, thresholds, data.regions), data.region_names()
    likely = crossings[crossings["likely"] & (crossings["target_date"] >= pd.Timestamp(data.vantage.origin))]
    return [
        Notice(
            f"threshold {digest(row['threshold'], row['region'])}",
            "a threshold is likely to be crossed",
            f"{names.get(row['region'], row['region'])}: {row['threshold']} has a probability of "
            f"{row['probability']:.0%} for the {row['period']} ending {row['target_date']:%Y-%m-%d}.",
            is_alert=True,
        )
        for row in likely.sort_values("target_date").drop_duplicates(["threshold", "region"]).to_dict("records")
    ]
