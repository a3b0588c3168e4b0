"""Scores, kept in step with the newest truth without computing the unchanged ones again."""

import datetime as dt
from collections.abc import Callable, Sequence

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database
from epitide.vocabulary import BASELINE

_TARGET = "region, signal, period, target_date"
_STORED = ["batch", *tables.FORECAST_KEY, "horizon", "mode", "revised", "observed", "truth_as_of", *tables.METRICS]
_PUBLIC = "* EXCLUDE (batch, baseline_wis, baseline_wis_log)"
_ORDER = "ORDER BY origin_date, mode, model, signal, region, period, target_date"
# A long backtest does not fit in memory, so whole batches are scored in groups of about this many forecasts.
_ROWS_AT_ONCE = 250_000

# Batches are scored in their order, so $unscored and all after it are new. Plain bounds let DuckDB skip the rest.
_DUE = f"""
FROM forecasts WHERE counted AND batch >= $unscored
UNION ALL
FROM forecasts SEMI JOIN changed USING ({_TARGET})
WHERE counted AND target_date >= $since AND batch < $unscored
"""


def first_target_date(db: Database) -> dt.date | None:
    first: dt.date | None = db.value("SELECT min(target_date) FROM forecasts")
    return first


def update_scores(db: Database, truths: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame]) -> int:
    """Score the new batches, and the older forecasts whose truth is new or revised. Return how many were scored.

    `truths` holds every known value from the first target date on. A score whose truth is gone is removed. One
    whose forecast is no longer kept stands as it is.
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
    due = {
        "since": db.value("SELECT min(target_date) FROM changed") or dt.date.max,
        "unscored": db.value("SELECT coalesce(min(batch) FILTER (NOT scored), max(batch) + 1) FROM batches"),
    }
    db.execute(
        f"""
        DELETE FROM scores WHERE target_date >= $since
        AND (batch, model, {_TARGET}) IN (SELECT batch, model, {_TARGET} FROM ({_DUE}) WHERE target_date >= $since)
        """,
        **due,
    )
    groups = db.rows(
        f"""
        SELECT min(batch), max(batch) FROM (
            SELECT batch, sum(count(*)) OVER (ORDER BY batch) // $rows AS turn
            FROM ({_DUE}) SEMI JOIN truths USING ({_TARGET}) GROUP BY batch
        ) GROUP BY turn ORDER BY turn
        """,
        rows=_ROWS_AT_ONCE,
        **due,
    )
    scored = 0
    for first, last in groups:
        # Materialised, or the planner may join every forecast to its truth before it picks the few that are due.
        rows = db.table(
            f"""
            WITH due AS MATERIALIZED (FROM ({_DUE}) WHERE batch BETWEEN $first AND $last)
            SELECT due.*, mode, revised, observed, truth_as_of
            FROM due JOIN batches USING (batch) JOIN truths USING ({_TARGET})
            """,
            first=first,
            last=last,
            **due,
        )
        _add_scores(db, score(rows)[_STORED])
        scored += len(rows)
    db.execute("UPDATE batches SET scored = true WHERE NOT scored")
    db.execute("DROP TABLE changed")
    return scored


def _add_scores(db: Database, scores: pd.DataFrame) -> None:
    """The baseline's go first, so that the others find theirs whether it was scored now or before."""
    with db.view("made", scores):
        db.execute(
            """
            INSERT INTO scores BY NAME
            SELECT *, wis AS baseline_wis, wis_log AS baseline_wis_log FROM made WHERE model = $baseline
            """,
            baseline=BASELINE,
        )
        db.execute(
            f"""
            INSERT INTO scores BY NAME
            FROM (
                SELECT * REPLACE (origin_date::DATE AS origin_date, target_date::DATE AS target_date)
                FROM made WHERE model != $baseline
            ) LEFT JOIN (
                SELECT {_TARGET}, origin_date, mode, observed, baseline_wis, baseline_wis_log FROM scores
                WHERE model = $baseline AND target_date >= $since AND origin_date BETWEEN $first AND $last
            ) USING ({_TARGET}, origin_date, mode, observed)
            """,
            baseline=BASELINE,
            since=scores["target_date"].min().date(),
            first=scores["origin_date"].min().date(),
            last=scores["origin_date"].max().date(),
        )


def read_scores(db: Database, since: dt.date = dt.date.min, before: dt.date = dt.date.max) -> pd.DataFrame:
    """The scores of the target dates from `since` up to, but not including, `before`."""
    return db.table(
        f"SELECT {_PUBLIC} FROM scores WHERE target_date >= $since AND target_date < $before {_ORDER}",
        since=since,
        before=before,
    )


def read_week_scores(db: Database, since: dt.date, before: dt.date, most_rows: int | None = None) -> pd.DataFrame:
    """`read_scores` for weeks alone. To stay within `most_rows`, older weeks are left out; the newest never is."""
    weeks = "period = 'week' AND target_date >= $since AND target_date < $before"
    if most_rows is not None:
        fitting = f"""
            SELECT target_date FROM scores WHERE {weeks} GROUP BY target_date
            QUALIFY sum(count(*)) OVER (ORDER BY target_date DESC) <= $rows OR target_date = max(target_date) OVER ()
        """
        since = (
            db.value(f"SELECT min(target_date) FROM ({fitting})", since=since, before=before, rows=most_rows) or since
        )
    return db.table(f"SELECT {_PUBLIC} FROM scores WHERE {weeks} {_ORDER}", since=since, before=before)


def read_score_totals(db: Database, by: Sequence[str], since: dt.date, before: dt.date) -> pd.DataFrame:
    """The sum and count of each metric, by group and model, as `summarise_totals` takes them."""
    paired = [f"{side}_{metric}" for side in ("baseline", "shared") for metric in ("wis", "wis_log")]
    # Threads add in any order. Rounding hides that, so that equal scores give an equal publication.
    totals = [
        f"printf('%.8g', coalesce(sum({column}), 0))::DOUBLE AS {column}_sum, count({column}) AS {column}_count"
        for column in [*tables.METRICS, *paired]
    ]
    key = ", ".join([*by, "model"])
    return db.table(
        f"""
        SELECT {key}, {", ".join(totals)} FROM (
            SELECT *, if(baseline_wis IS NULL, NULL, wis) AS shared_wis,
                   if(baseline_wis_log IS NULL, NULL, wis_log) AS shared_wis_log
            FROM scores WHERE target_date >= $since AND target_date < $before
        ) GROUP BY {key} ORDER BY {key}
        """,
        since=since,
        before=before,
    )
