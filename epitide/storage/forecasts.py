"""Forecasts, stored one row a target, in batches: the forecasts that one run made from one origin."""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from epitide import tables
from epitide.storage.database import Database
from epitide.vocabulary import Mode, Vantage

_COLUMNS = ", ".join(f"forecasts.{column}" for column in tables.FORECASTS)
_ORDER = "ORDER BY forecasts.origin_date, model, signal, region, period, target_date"
TRACK_RECORD_WEEKS = 16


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
    same_origin = "batch IN (SELECT batch FROM batches WHERE origin_date = $origin AND mode = $mode)"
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
                    SELECT DISTINCT model, region, signal FROM forecasts WHERE origin_date = $origin AND {same_origin}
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
        SELECT {_COLUMNS} FROM forecasts WHERE list_contains($batches, batch)
        QUALIFY list_position($batches, batch) = max(list_position($batches, batch)) OVER (PARTITION BY region, signal)
        {_ORDER}
        """,
        batches=[batch.batch for batch in batches],
    )
    return tables.conform(forecasts, tables.FORECASTS)


def past_forecasts(db: Database, vantage: Vantage) -> pd.DataFrame:
    """Counted forecasts of dates before the origin that saw nothing beyond `vantage`, from one origin a week."""
    forecasts = db.table(
        f"""
        WITH earlier AS (
            SELECT batch, origin_date, mode FROM batches
            WHERE origin_date < $origin AND origin_date >= $origin - $days AND known_on <= $known_on
        ), chosen AS (
            FROM earlier QUALIFY rank() OVER (
                PARTITION BY ($origin - origin_date - 1) // 7 ORDER BY origin_date, mode
            ) = 1
        )
        SELECT {_COLUMNS} FROM forecasts SEMI JOIN chosen USING (batch) WHERE counted AND target_date < $origin
        {_ORDER}
        """,
        origin=vantage.origin,
        known_on=vantage.known_on,
        days=7 * TRACK_RECORD_WEEKS,
    )
    return tables.conform(forecasts, tables.FORECASTS)
