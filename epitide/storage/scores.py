"""Scores, kept in step with the newest truth without computing the unchanged ones again."""

import datetime as dt
from collections.abc import Callable

import pandas as pd

from epitide import tables
from epitide.storage.database import Database

_TARGET = "region, signal, period, target_date"
_STORED = ["batch", *tables.FORECAST_KEY, "horizon", "mode", "revised", "observed", "truth_as_of", *tables.METRICS]


def first_target_date(db: Database) -> dt.date | None:
    first: dt.date | None = db.value("SELECT min(target_date) FROM forecasts")
    return first


def update_scores(db: Database, truths: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame]) -> int:
    """Score the new batches, and the older forecasts whose truth is new or revised. Return how many were scored.

    `truths` holds every known value from the first target date on. A score whose truth is gone is removed.
    """
    with db.view("known", truths):
        db.execute(
            f"""
            CREATE TEMP TABLE changed AS SELECT {_TARGET} FROM truths
            FULL JOIN (SELECT * REPLACE (target_date::DATE AS target_date) FROM known) AS known USING ({_TARGET})
            WHERE truths.observed IS DISTINCT FROM known.observed
            """
        )
        db.execute(f"DELETE FROM truths WHERE ({_TARGET}) IN (FROM changed)")
        db.execute(f"INSERT INTO truths BY NAME FROM known WHERE ({_TARGET}::DATE) IN (FROM changed)")
    since = db.value("SELECT min(target_date) FROM changed") or dt.date.max
    db.execute(f"DELETE FROM scores WHERE target_date >= $since AND ({_TARGET}) IN (FROM changed)", since=since)
    due = db.rows(
        """
        SELECT batch FROM batches
        WHERE NOT scored OR batch IN (SELECT batch FROM forecasts WHERE target_date >= $since) ORDER BY batch
        """,
        since=since,
    )
    scored = 0
    for (batch,) in due:  # One at a time, because a long backtest does not fit in memory.
        rows = db.table(
            f"""
            SELECT forecasts.*, mode, revised, observed, truth_as_of
            FROM forecasts JOIN batches USING (batch) JOIN truths USING ({_TARGET})
            WHERE batch = $batch AND counted AND (NOT scored OR ({_TARGET}) IN (FROM changed))
            """,
            batch=batch,
        )
        if len(rows):
            db.append("scores", score(rows)[_STORED])
            scored += len(rows)
    db.execute("UPDATE batches SET scored = true WHERE NOT scored")
    db.execute("DROP TABLE changed")
    return scored


def read_scores(db: Database, since: dt.date = dt.date.min, before: dt.date = dt.date.max) -> pd.DataFrame:
    """The scores of the target dates from `since` up to, but not including, `before`."""
    return db.table(
        """
        SELECT * EXCLUDE (batch) FROM scores WHERE target_date >= $since AND target_date < $before
        ORDER BY origin_date, mode, model, signal, region, period, target_date
        """,
        since=since,
        before=before,
    )
