"""Forecasts, stored one row a target, in batches: the forecasts that one run made from one origin."""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database
from epitide.vocabulary import ENSEMBLE, Mode, Vantage

_COLUMNS = ", ".join(f"forecasts.{column}" for column in tables.FORECASTS)
_ORDER = "ORDER BY forecasts.origin_date, model, signal, region, period, target_date"
TRACK_RECORD_WEEKS = 16
TRACK_RECORD_REGIONS = 200
# Most revisions have arrived by then, so a member's score is close to final.
SETTLING_DAYS = 28

# Of $batches, the rows that a track record uses: the weeks and a few of the days, in a sample of each signal's regions.
# The sample follows from the codes alone, so it stays the same from one origin to the next.
_RECORDED = f"""
WITH chosen AS NOT MATERIALIZED (
    FROM forecasts WHERE counted AND batch IN (SELECT unnest($batches::INTEGER[]))
), sampled AS (
    SELECT origin_date, signal, region, max(horizon) FILTER (period = 'day') AS last_day
    FROM chosen GROUP BY origin_date, signal, region
    QUALIFY row_number() OVER (PARTITION BY origin_date, signal ORDER BY md5(region)) <= $regions
)
SELECT batch, {", ".join(tables.FORECASTS)} FROM chosen JOIN sampled USING (origin_date, signal, region)
WHERE period = 'week' OR horizon <= 3 OR horizon % 7 = 0 OR horizon = last_day
"""


@dataclass(frozen=True)
class Batch:
    batch: int
    origin_date: dt.date
    known_on: dt.date
    mode: Mode
    revised: bool
    regions: list[str]
    inputs: str
    model_versions: dict[str, str]
    reduced: bool = False


def next_batch_number(db: Database) -> int:
    return db.next_number("batches", "batch")


def add_batch(db: Database, batch: Batch, forecasts: pd.DataFrame) -> None:
    """Store a batch in place of its regions' earlier forecasts from the same origin and mode.

    The first live forecast of an origin is never replaced: it stays the one that is scored.
    """
    same_origin = "origin_date = $origin AND batch IN (SELECT batch FROM batches WHERE mode = $mode)"
    replaced = f"{same_origin} AND (NOT $partial OR list_contains($regions, region))"
    origin: dict[str, Any] = {"origin": batch.origin_date, "mode": batch.mode}
    scope = {**origin, "partial": bool(batch.regions), "regions": batch.regions}
    db.execute(f"DELETE FROM forecasts WHERE {replaced} AND ($mode = 'replay' OR NOT counted)", **scope)
    db.execute(f"DELETE FROM scores WHERE {replaced} AND $mode = 'replay'", **scope)
    if len(forecasts):
        with db.view("made", forecasts):
            db.execute(
                f"""
                INSERT INTO forecasts BY NAME
                SELECT made.*, $batch AS batch, earlier.model IS NULL AS counted FROM made
                LEFT JOIN (
                    SELECT DISTINCT model, region, signal FROM forecasts WHERE {same_origin}
                ) AS earlier USING (model, region, signal)
                """,
                batch=batch.batch,
                **origin,
            )
    db.insert("batches", **asdict(batch) | {"model_versions": json.dumps(batch.model_versions)}, scored=False)


def current_batches(db: Database, origin: dt.date) -> list[Batch]:
    """The newest whole batch up to `origin` and the partial ones after it, oldest first."""
    records = db.records(
        """
        SELECT * EXCLUDE (scored) FROM batches WHERE origin_date <= $origin
        QUALIFY count(*) FILTER (regions = []) OVER (
            ORDER BY origin_date, batch ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING
        ) = 0
        ORDER BY origin_date, batch
        """,
        origin=origin,
    )
    return [Batch(**record | {"model_versions": json.loads(record["model_versions"])}) for record in records]


def read_forecasts(db: Database, batches: Sequence[Batch]) -> pd.DataFrame:
    """Each series' forecasts from the last of `batches` that has any."""
    forecasts = db.table(
        f"""
        WITH chosen AS NOT MATERIALIZED (
            FROM forecasts WHERE batch IN (SELECT unnest($batches::INTEGER[]))
        ), newest AS (
            SELECT region, signal, arg_max(batch, list_position($batches, batch)) AS batch
            FROM (SELECT DISTINCT region, signal, batch FROM chosen) GROUP BY region, signal
        )
        SELECT {_COLUMNS} FROM chosen AS forecasts SEMI JOIN newest USING (region, signal, batch) {_ORDER}
        """,
        batches=[batch.batch for batch in batches],
    )
    return tables.conform(forecasts, tables.FORECASTS)


def past_forecasts(db: Database, vantage: Vantage) -> pd.DataFrame:
    """The recorded forecasts of dates before the origin that saw nothing beyond `vantage`, from one origin a week."""
    batches = db.rows(
        """
        SELECT batch FROM batches
        WHERE origin_date < $origin AND origin_date >= $origin - $days AND known_on <= $known_on
        QUALIFY rank() OVER (PARTITION BY ($origin - origin_date - 1) // 7 ORDER BY origin_date, mode) = 1
        """,
        origin=vantage.origin,
        known_on=vantage.known_on,
        days=7 * TRACK_RECORD_WEEKS,
    )
    forecasts = db.table(
        f"SELECT {_COLUMNS} FROM ({_RECORDED}) AS forecasts WHERE target_date < $origin {_ORDER}",
        batches=[batch for (batch,) in batches],
        regions=TRACK_RECORD_REGIONS,
        origin=vantage.origin,
    )
    return tables.conform(forecasts, tables.FORECASTS)


def reduce_members(db: Database, origin: dt.date) -> None:
    """In scored batches whose last target has settled by `origin`, keep only the ensemble and the track record."""
    current = [batch.batch for batch in current_batches(db, origin)]
    settled = db.rows(
        """
        SELECT batch FROM forecasts
        WHERE batch IN (SELECT batch FROM batches WHERE scored AND NOT reduced AND origin_date < $cutoff)
        GROUP BY batch HAVING max(target_date) < $cutoff
        """,
        cutoff=origin - dt.timedelta(days=SETTLING_DAYS),
    )
    if not (batches := [batch for (batch,) in settled if batch not in current]):
        return
    key = ["batch", "model", "region", "signal", "period", "horizon"]
    is_same = " AND ".join(f"recorded.{column} = forecasts.{column}" for column in key)
    db.execute(
        f"""
        DELETE FROM forecasts WHERE batch IN (SELECT unnest($batches::INTEGER[])) AND model != $ensemble
        AND NOT EXISTS (FROM ({_RECORDED}) AS recorded WHERE {is_same})
        """,
        batches=batches,
        regions=TRACK_RECORD_REGIONS,
        ensemble=ENSEMBLE,
    )
    db.execute("UPDATE batches SET reduced = true WHERE list_contains($batches, batch)", batches=batches)
