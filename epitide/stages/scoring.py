"""Scoring the stored forecasts against the newest data."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from epitide.models.scores import score_forecasts, summarise_scores
from epitide.stages.known_data import KnownData
from epitide.stages.origins import choose_vantage
from epitide.storage.database import open_store
from epitide.storage.scores import first_target_date, read_scores, update_scores
from epitide.workspace import Workspace


def score(workspace: Workspace, loaded: KnownData | None = None) -> int:
    """Return how many forecasts were scored, or scored again. `loaded` is used if it is the newest data."""
    newest = choose_vantage(workspace)
    data = loaded if loaded and loaded.vantage == newest else KnownData(workspace, newest)
    with open_store(workspace) as db:
        since = first_target_date(db)
        return update_scores(db, data.truths(since), score_forecasts) if since else 0


def replay_accuracy(workspace: Workspace, origins: Sequence[dt.date]) -> pd.DataFrame:
    """The summary, by signal and model, of the weekly forecasts replayed from these origins."""
    with open_store(workspace) as db:
        scores = read_scores(db, since=min(origins))
    replayed = (scores["mode"] == "replay") & scores["origin_date"].isin(pd.to_datetime(list(origins)))
    return summarise_scores(scores[replayed & (scores["period"] == "week")], ["signal"])
