"""Scores, kept in step with the newest truth without computing the unchanged ones again."""

import datetime as dt
from collections.abc import Callable

import pandas as pd

from epitide import tables
from epitide.storage.batches import among, list_batches, newest, numbers, of_record, of_trial
from epitide.storage.database.coded import coded_table
from epitide.storage.database.connection import Database
from epitide.storage.packs.forecasts import stored_facts, stored_forecasts, unpack_forecasts
from epitide.storage.packs.scores import KEY, drop_scores, drop_scores_of, stored_scores
from epitide.vocabulary import BASELINE

_TARGET = "region, signal, period, target_date"
# These follow from `error`, `observed` and `naive_mse`, and would take half of the room.
_DERIVED = {
    "absolute_error": "abs(error)",
    "squared_error": "TRY_CAST(error::DOUBLE * error AS FLOAT)",
    "absolute_error_pct": "TRY_CAST(100 * abs(error / nullif(observed, 0)) AS FLOAT)",
    # Earlier formats stored it, and not `naive_mse`.
    "scaled_squared_error": """
        coalesce(scaled_squared_error, TRY_CAST(error::DOUBLE * error / if(naive_mse > 0, naive_mse, NULL) AS FLOAT))
    """,
}
_FACTS = [*tables.FORECAST_KEY, "horizon", "mode", "revised", "observed", "truth_as_of"]
_STORED = ["batch", *_FACTS, "naive_mse", *(metric for metric in tables.METRICS if metric not in _DERIVED)]
_METRICS = ", ".join(f"{_DERIVED.get(metric, metric)} AS {metric}" for metric in tables.METRICS)
_PUBLIC = f"{', '.join(_FACTS)}, {_METRICS}"
# Neighbours then share their truth, which is stored once for each run of equal values.
_STORED_ORDER = "ORDER BY signal, region, period, target_date, batch, model"
_ORDER = ["origin_date", "mode", "model", "signal", "region", "period", "target_date"]
_TYPES: tables.Schema = {
    **{name: tables.FORECASTS[name] for name in [*tables.FORECAST_KEY, "horizon"]},
    "mode": "str",
    "revised": "bool",
    "observed": "float64",
    "truth_as_of": tables.DATE,
    **dict.fromkeys(tables.METRICS, "float32"),
}
# A long backtest does not fit in memory, so whole batches are scored in groups of about this many forecasts.
_ROWS_AT_ONCE = 250_000

_BETWEEN = "target_date >= $since AND target_date < $before"
_GROUP = "signal, period, mode, revised, model"
# In the order of `score_totals`. A shared score is the model's own, where the baseline has one of the same truth.
_TOTALLED = [*tables.METRICS, "baseline_wis", "baseline_wis_log", "shared_wis", "shared_wis_log"]
_DATES_AT_ONCE = 7


def first_target_date(db: Database) -> dt.date | None:
    first: dt.date | None = db.value(
        "SELECT least((SELECT min(target_date) FROM forecasts), (SELECT min(first_target) FROM forecast_packs))"
    )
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
    voided_too = db.rows("SELECT batch FROM batches WHERE origin_date = $origin", origin=origin)
    facts = stored_facts(db, [batch for (batch,) in voided_too])
    db.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE moved AS
        WITH series AS (SELECT DISTINCT batch, region, signal, scored_as FROM {facts}),
        chosen AS (
            SELECT batch, region, signal, kind FROM series JOIN (
                SELECT unnest($kinds) AS kind, unnest($groups::INTEGER[][]) AS batches
            ) ON list_contains(batches, batch)
            QUALIFY rank() OVER (PARTITION BY batches, region, signal ORDER BY list_position(batches, batch) DESC) = 1
        )
        SELECT DISTINCT batch, region, signal, kind FROM series LEFT JOIN chosen USING (batch, region, signal)
        WHERE kind IS DISTINCT FROM scored_as
        """,
        kinds=[kind for kind, _ in groups],
        groups=[group for _, group in groups],
    )
    if moved := [batch for (batch,) in db.rows("SELECT DISTINCT batch FROM moved")]:
        unpack_forecasts(db, moved)
        is_moved = "(old.batch, old.region, old.signal) = (moved.batch, moved.region, moved.signal)"
        db.execute(
            f"UPDATE forecasts AS old SET scored_as = kind FROM moved WHERE origin_date = $origin AND {is_moved}",
            origin=origin,
        )
        drop_scores_of(db, moved, "(batch, region, signal) IN (SELECT batch, region, signal FROM moved)")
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
    older = db.rows(
        """
        SELECT batch FROM batches LEFT JOIN forecast_packs USING (batch)
        WHERE NOT voided AND (scored OR origin_date >= $today) AND (file IS NULL OR EXISTS (
            FROM (SELECT DISTINCT target_date FROM changed) WHERE target_date BETWEEN first_target AND last_target
        ))
        """,
        today=today,
    )
    # Keys first: they are cheap to read, and tell which batches' quantiles are needed.
    db.execute(
        f"""
        CREATE TEMP TABLE due AS
        SELECT {KEY}, true AS was_known FROM {stored_facts(db, batches)} WHERE scored_as IS NOT NULL
        UNION ALL
        SELECT {KEY}, was_known FROM {stored_facts(db, [batch for (batch,) in older])} JOIN changed USING ({_TARGET})
        WHERE scored_as IS NOT NULL AND target_date >= $since
        """,
        since=since,
    )
    # A new truth has no score to replace, so a morning without revisions reads none of the old ones.
    drop_scores(db, "(FROM due WHERE was_known)")
    db.execute(f"CREATE OR REPLACE TEMP TABLE due AS FROM due SEMI JOIN truths USING ({_TARGET})")
    groups = db.rows(
        """
        SELECT list(batch) FROM (
            SELECT batch, sum(count(*)) OVER (ORDER BY batch) // $rows AS turn FROM due GROUP BY batch
        ) GROUP BY turn ORDER BY turn
        """,
        rows=_ROWS_AT_ONCE,
    )
    scored = 0
    for (group,) in groups:
        rows = _due_forecasts(db, group)
        with db.view("made", score(rows)[_STORED]):
            db.execute(f"INSERT INTO scores BY NAME FROM made {_STORED_ORDER}")
            db.execute("DELETE FROM score_totals WHERE target_date IN (SELECT target_date::DATE FROM made)")
        scored += len(rows)
    db.execute("UPDATE batches SET scored = true WHERE NOT scored AND origin_date < $today", today=today)
    db.execute("DROP TABLE changed")
    db.execute("DROP TABLE due")
    return scored


def _due_forecasts(db: Database, batches: list[int]) -> pd.DataFrame:
    """With their truths."""
    due = f"FROM due WHERE {among(batches)}"
    # Written out, the dates are tried as a pack is read.
    dates = ", ".join(f"DATE '{date}'" for (date,) in db.rows(f"SELECT DISTINCT target_date {due}"))
    is_due = f"target_date IN ({dates}) AND ({KEY}) IN (SELECT {KEY} {due})"
    # Materialised, or the planner may join every forecast to its truth before it picks the few that are due.
    return db.table(
        f"""
        WITH chosen AS MATERIALIZED {stored_forecasts(db, batches, is_due)}
        SELECT chosen.*, scored_as AS mode, revised, observed, truth_as_of
        FROM chosen JOIN batches USING (batch) JOIN truths USING ({_TARGET})
        """
    )


def read_scores(
    db: Database, since: dt.date = dt.date.min, before: dt.date = dt.date.max, period: str | None = None
) -> pd.DataFrame:
    """Of the target dates from `since` up to, but not including, `before`. `members` tells trials apart."""
    named = {"period": period, "since": since, "before": before}
    scores = stored_scores(db, f"{_BETWEEN} AND period = coalesce($period, period)", **named)
    members = "(SELECT batch, array_to_string(members, ' ') AS members FROM batches)"
    query = f"SELECT {_PUBLIC}, members FROM {scores} JOIN {members} USING (batch)"
    return tables.decoded(coded_table(db.pieces(query, **named), {**_TYPES, "members": "str"}, [*_ORDER, "members"]))


def read_week_scores(db: Database, since: dt.date, before: dt.date, most_rows: int | None = None) -> pd.DataFrame:
    """The weeks and months, coded, and without trials. Past `most_rows`, older ones are left out, never the newest."""

    def weeks(first: dt.date) -> str:
        scores = stored_scores(db, f"period != 'day' AND {_BETWEEN}", since=first, before=before)
        return f"{scores} WHERE mode != 'trial'"

    if most_rows is not None:
        fitting = f"""
            SELECT target_date FROM {weeks(since)} GROUP BY target_date
            QUALIFY sum(count(*)) OVER (ORDER BY target_date DESC) <= $rows OR target_date = max(target_date) OVER ()
        """
        since = (
            db.value(f"SELECT min(target_date) FROM ({fitting})", since=since, before=before, rows=most_rows) or since
        )
    return coded_table(db.pieces(f"SELECT {_PUBLIC} FROM {weeks(since)}", since=since, before=before), _TYPES, _ORDER)


def read_score_totals(db: Database, since: dt.date, before: dt.date) -> pd.DataFrame:
    """Each metric's sum and count by signal, period, mode, `revised` and model, as `summarise_totals` takes them.

    Trials are left out. So are estimates of periods that had ended: they are easier than forecasts.
    """
    untotalled = db.rows(
        f"""
        SELECT target_date FROM (SELECT target_date FROM scores UNION SELECT target_date FROM score_packs)
        ANTI JOIN score_totals USING (target_date) WHERE {_BETWEEN} ORDER BY target_date
        """,
        since=since,
        before=before,
    )
    for start in range(0, len(untotalled), _DATES_AT_ONCE):
        _add_totals(db, [date for (date,) in untotalled[start : start + _DATES_AT_ONCE]])
    # Threads add in any order. Rounding hides that, so that equal scores give an equal publication.
    totals = ", ".join(
        f"printf('%.8g', coalesce(sum(sums[{at}]), 0))::DOUBLE AS {name}_sum, sum(counts[{at}])::BIGINT AS {name}_count"
        for at, name in enumerate(_TOTALLED, start=1)
    )
    return db.table(
        f"SELECT {_GROUP}, {totals} FROM score_totals WHERE {_BETWEEN} GROUP BY {_GROUP} ORDER BY {_GROUP}",
        since=since,
        before=before,
    )


def _add_totals(db: Database, dates: list[dt.date]) -> None:
    named = {"first": dates[0], "last": dates[-1], "dates": dates}
    scores = stored_scores(db, "target_date BETWEEN $first AND $last AND list_contains($dates, target_date)", **named)
    sums, counts = (", ".join(f"{total}({name})" for name in _TOTALLED) for total in ("sum", "count"))
    db.execute(
        f"""
        INSERT INTO score_totals BY NAME
        SELECT target_date, {_GROUP}, [{sums}] AS sums, [{counts}] AS counts FROM (
            SELECT target_date, {_GROUP}, {_METRICS}, baseline_wis, baseline_wis_log,
                   if(baseline_wis IS NULL, NULL, wis) AS shared_wis,
                   if(baseline_wis_log IS NULL, NULL, wis_log) AS shared_wis_log
            FROM {scores} LEFT JOIN (
                SELECT {_TARGET}, batch, observed, wis AS baseline_wis, wis_log AS baseline_wis_log
                FROM {scores} WHERE model = '{BASELINE}'
            ) USING ({_TARGET}, batch, observed)
            WHERE mode != 'trial' AND horizon > 0
        ) GROUP BY target_date, {_GROUP}
        """,
        **named,
    )
