"""Scores, kept in step with the newest truth without computing the unchanged ones again."""

import datetime as dt
from collections.abc import Callable, Sequence

import pandas as pd

from epitide import tables
from epitide.storage.batches import list_batches, newest, numbers, of_record, of_trial
from epitide.storage.database.connection import Database
from epitide.storage.forecasts import among
from epitide.vocabulary import BASELINE

_TARGET = "region, signal, period, target_date"
_KEY = f"batch, model, {_TARGET}"
# These follow from `error` and `observed`, and would take a quarter of the table.
_DERIVED = {
    "absolute_error": "abs(error)",
    "squared_error": "TRY_CAST(error::DOUBLE * error AS FLOAT)",
    "absolute_error_pct": "TRY_CAST(100 * abs(error / nullif(observed, 0)) AS FLOAT)",
}
_FACTS = [*tables.FORECAST_KEY, "horizon", "mode", "revised", "observed", "truth_as_of"]
_STORED = ["batch", *_FACTS, *(metric for metric in tables.METRICS if metric not in _DERIVED)]
_METRICS = ", ".join(f"{_DERIVED.get(metric, metric)} AS {metric}" for metric in tables.METRICS)
_PUBLIC = f"{', '.join(_FACTS)}, {_METRICS}"
# Neighbours then share their truth and their baseline, which are stored once for each run of equal values.
_STORED_ORDER = "ORDER BY signal, region, period, target_date, batch, model"
_ORDER = "ORDER BY origin_date, mode, model, signal, region, period, target_date"
# A long backtest does not fit in memory, so whole batches are scored in groups of about this many forecasts.
_ROWS_AT_ONCE = 250_000

_RECORD = "mode != 'trial' AND target_date >= $since AND target_date < $before"


def first_target_date(db: Database) -> dt.date | None:
    first: dt.date | None = db.value("SELECT min(target_date) FROM forecasts")
    return first


def choose_scored(db: Database, origin: dt.date) -> None:
    """Decide which of an origin's forecasts are scored, and as what. Each series has at most one of each kind.

    The live one is the first that was published on the day. The replayed one is the newest; failing both, a forecast of
    the day that nobody saw counts as a replay. Each set of members that was tried has its newest trial.
    """
    batches = list_batches(db, origin, origin)
    shown = [(one.shown, one.batch) for one in batches if one.purpose == one.mode == "live" and one.shown]
    live = [batch for _, batch in sorted(shown, reverse=True)]
    replays = newest([one for one in batches if one.purpose == "replay"]) or ([] if live else of_record(batches))
    tried = {tuple(one.members) for one in batches if one.purpose == "trial"}
    groups = [("live", live), ("replay", numbers(replays))]
    groups += [("trial", numbers(of_trial(batches, members))) for members in tried]
    db.execute(
        """
        CREATE OR REPLACE TEMP TABLE moved AS
        WITH series AS (SELECT DISTINCT batch, region, signal, scored_as FROM forecasts WHERE origin_date = $origin),
        chosen AS (
            SELECT batch, region, signal, kind FROM series JOIN (
                SELECT unnest($kinds) AS kind, unnest($groups::INTEGER[][]) AS batches
            ) ON list_contains(batches, batch)
            QUALIFY rank() OVER (PARTITION BY batches, region, signal ORDER BY list_position(batches, batch) DESC) = 1
        )
        SELECT DISTINCT batch, region, signal, kind FROM series LEFT JOIN chosen USING (batch, region, signal)
        WHERE kind IS DISTINCT FROM scored_as
        """,
        origin=origin,
        kinds=[kind for kind, _ in groups],
        groups=[group for _, group in groups],
    )
    if db.value("SELECT count(*) FROM moved"):
        is_moved = (
            "origin_date = $origin AND (old.batch, old.region, old.signal) = (moved.batch, moved.region, moved.signal)"
        )
        db.execute(f"UPDATE forecasts AS old SET scored_as = kind FROM moved WHERE {is_moved}", origin=origin)
        db.execute(f"DELETE FROM scores AS old USING moved WHERE {is_moved}", origin=origin)
        db.execute("UPDATE batches SET scored = false WHERE batch IN (SELECT batch FROM moved)")


def update_scores(
    db: Database, truths: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame], today: dt.date
) -> int:
    """Score the new batches, and the older forecasts whose truth is new or revised. Return how many were scored.

    `truths` holds every known value from the first target date on. A score whose truth is gone is removed. One
    whose forecast is no longer kept stands as it is. Today's batches wait, as a later one may yet replace them.
    """
    unscored = "FROM batches WHERE NOT scored AND origin_date < $today"
    for (origin,) in db.rows(f"SELECT DISTINCT origin_date {unscored}", today=today):
        choose_scored(db, origin)
    batches = [batch for (batch,) in db.rows(f"SELECT batch {unscored}", today=today)]
    with db.view("known", truths):
        db.execute(
            f"""
            CREATE TEMP TABLE changed AS SELECT {_TARGET}, truths.observed IS NOT NULL AS was_known FROM truths
            FULL JOIN (SELECT * REPLACE (target_date::DATE AS target_date) FROM known) AS known USING ({_TARGET})
            WHERE (truths.observed, truths.truth_as_of) IS DISTINCT FROM (known.observed, known.truth_as_of::DATE)
            """
        )
        db.execute(f"DELETE FROM truths WHERE ({_TARGET}) IN (SELECT {_TARGET} FROM changed)")
        db.execute(f"INSERT INTO truths BY NAME FROM known WHERE ({_TARGET}::DATE) IN (SELECT {_TARGET} FROM changed)")
    since = db.value("SELECT min(target_date) FROM changed") or dt.date.max
    # Keys first: they are cheap to read, and tell which batches' quantiles are needed.
    db.execute(
        f"""
        CREATE TEMP TABLE due AS
        SELECT rowid AS place, {_KEY}, true AS was_known FROM forecasts WHERE scored_as IS NOT NULL AND {among(batches)}
        UNION ALL
        SELECT forecasts.rowid, {_KEY}, was_known FROM forecasts JOIN changed USING ({_TARGET})
        WHERE scored_as IS NOT NULL AND target_date >= $since
        AND batch IN (SELECT batch FROM batches WHERE NOT voided AND (scored OR origin_date >= $today))
        """,
        since=since,
        today=today,
    )
    # A new truth has no score to replace, so a morning without revisions reads none of the old ones.
    if outdated := [batch for (batch,) in db.rows("SELECT DISTINCT batch FROM due WHERE was_known")]:
        db.execute(
            f"DELETE FROM scores WHERE {among(outdated)} AND ({_KEY}) IN (SELECT {_KEY} FROM due WHERE was_known)"
        )
    groups = db.rows(
        f"""
        SELECT list(batch) FROM (
            SELECT batch, sum(count(*)) OVER (ORDER BY batch) // $rows AS turn
            FROM due SEMI JOIN truths USING ({_TARGET}) GROUP BY batch
        ) GROUP BY turn ORDER BY turn
        """,
        rows=_ROWS_AT_ONCE,
    )
    scored = 0
    for (group,) in groups:
        # Materialised, or the planner may join every forecast to its truth before it picks the few that are due.
        rows = db.table(
            f"""
            WITH chosen AS MATERIALIZED (
                FROM forecasts WHERE {among(group)} AND rowid IN (SELECT place FROM due WHERE {among(group)})
            )
            SELECT chosen.*, scored_as AS mode, revised, observed, truth_as_of
            FROM chosen JOIN batches USING (batch) JOIN truths USING ({_TARGET})
            """
        )
        _add_scores(db, score(rows)[_STORED])
        scored += len(rows)
    db.execute("UPDATE batches SET scored = true WHERE NOT scored AND origin_date < $today", today=today)
    db.execute("DROP TABLE changed")
    db.execute("DROP TABLE due")
    return scored


def _add_scores(db: Database, scores: pd.DataFrame) -> None:
    """The baseline's go first, so that the others find theirs whether it was scored now or before."""
    with db.view("made", scores):
        db.execute(
            f"""
            INSERT INTO scores BY NAME
            SELECT *, wis AS baseline_wis, wis_log AS baseline_wis_log FROM made WHERE model = $baseline
            {_STORED_ORDER}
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
                SELECT {_TARGET}, batch, observed, baseline_wis, baseline_wis_log FROM scores
                WHERE model = $baseline AND target_date >= $since AND {among(scores["batch"].unique().tolist())}
            ) USING ({_TARGET}, batch, observed)
            {_STORED_ORDER}
            """,
            baseline=BASELINE,
            since=scores["target_date"].min().date(),
        )


def read_scores(
    db: Database, since: dt.date = dt.date.min, before: dt.date = dt.date.max, period: str | None = None
) -> pd.DataFrame:
    """Of the target dates from `since` up to, but not including, `before`. `members` tells trials apart."""
    return db.table(
        f"""
        SELECT {_PUBLIC}, members FROM scores
        JOIN (SELECT batch, array_to_string(members, ' ') AS members FROM batches) USING (batch)
        WHERE target_date >= $since AND target_date < $before AND period = coalesce($period, period) {_ORDER}, members
        """,
        period=period,
        since=since,
        before=before,
    )


def read_week_scores(db: Database, since: dt.date, before: dt.date, most_rows: int | None = None) -> pd.DataFrame:
    """The weeks and months, without trials. To stay within `most_rows`, older ones are left out, never the newest."""
    weeks = f"period != 'day' AND {_RECORD}"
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
    """The sum and count of each metric, by group and model, as `summarise_totals` takes them.

    Estimates of periods that had ended are left out: they are easier than forecasts.
    """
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
            SELECT {key}, {_METRICS}, baseline_wis, baseline_wis_log,
                   if(baseline_wis IS NULL, NULL, wis) AS shared_wis,
                   if(baseline_wis_log IS NULL, NULL, wis_log) AS shared_wis_log
            FROM scores WHERE {_RECORD} AND horizon > 0
        ) GROUP BY {key} ORDER BY {key}
        """,
        since=since,
        before=before,
    )
