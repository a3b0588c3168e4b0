"""Scoring the stored forecasts against the newest data."""

import datetime as dt
import logging
from collections.abc import Sequence

import pandas as pd

from epitide.errors import EpitideError
from epitide.models.evaluation.scores import score_forecasts, summarise_scores, summarise_totals
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.storage.database.connection import Database, StoreError, open_store
from epitide.storage.forecasts import reduce_members
from epitide.storage.packs.compaction import compact
from epitide.storage.scores import first_target_date, read_score_totals, read_scores, read_week_scores, update_scores
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

# A little under what a spreadsheet can open.
MOST_PUBLISHED_SCORES = 1_000_000

_SCORING_MEGABYTES = 300
_TRUTHS_A_MEGABYTE = 5_000


def score(workspace: Workspace, loaded: KnownData | None = None) -> int:
    """Return how many forecasts were scored, or scored again. The store is then compacted.

    `loaded` is used if it is the newest data. That marks a daily run, which also reduces the members' settled forecasts
    to their scores; a backtest leaves them whole, to be studied.
    """
    newest = choose_vantage(workspace)
    data = loaded if loaded and loaded.vantage == newest else KnownData(workspace, newest)
    with open_store(workspace) as db:
        scored = 0
        if since := first_target_date(db):
            truths = data.truths(since)
            with db.within_memory(_SCORING_MEGABYTES + len(truths) // _TRUTHS_A_MEGABYTE):
                scored = update_scores(db, truths, score_forecasts, workspace.today())
        if data is loaded:
            reduce_members(db, newest.origin)
    try:
        compact(workspace)
    except (EpitideError, StoreError, OSError) as error:  # Packing needs room for a copy, and publishing may not.
        logger.warning("The store was not compacted, and has lost nothing by that: %s", error)
    return scored


def published_scores(db: Database, since: dt.date, before: dt.date) -> dict[str, pd.DataFrame]:
    """A publication's summary of all the scores between two target dates, and its scores of single weeks."""
    return {
        "accuracy": summarise_totals(read_score_totals(db, since, before)),
        "scores": read_week_scores(db, since, before, MOST_PUBLISHED_SCORES),
    }


def replay_accuracy(workspace: Workspace, origins: Sequence[dt.date], members: Sequence[str]) -> pd.DataFrame:
    """By signal, mode and model: the weeks and months ahead of these origins, with any trial of these members."""
    with open_store(workspace) as db:
        scores = pd.concat(
            [read_scores(db, min(origins), period=period) for period in ("week", "month")], ignore_index=True
        )
    is_wanted = (scores["mode"] != "trial") | (scores["members"] == " ".join(sorted(members)))
    is_wanted &= scores["horizon"] > 0
    return summarise_scores(
        scores[is_wanted & scores["origin_date"].isin(pd.to_datetime(list(origins)))], ["signal", "mode"]
    )
