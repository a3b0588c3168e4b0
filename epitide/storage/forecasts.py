"""The batches' forecasts, one row a target, and the weights that the ensemble gave its members."""

import datetime as dt
from collections.abc import Iterable, Sequence

import pandas as pd

from epitide import tables, track_record
from epitide.storage.batches import Batch, by_origin, list_batches, numbers, of_record, of_trial
from epitide.storage.database.connection import Database
from epitide.vocabulary import ENSEMBLE, Vantage

# Most revisions have arrived by then, so a member's score is close to final.
SETTLING_DAYS = 28

_FIRST_OF_ITS_WEEK = "rank() OVER (PARTITION BY ($origin - origin_date) // 7 ORDER BY scored_as, origin_date DESC) = 1"


def add_forecasts(db: Database, batch: Batch, forecasts: pd.DataFrame, weights: pd.DataFrame) -> None:
    """Nearly every forecast is scored as what it was made for. Scoring corrects the others."""
    recorded = track_record.is_recorded(forecasts)
    db.append("forecasts", forecasts.assign(batch=batch.batch, scored_as=batch.purpose, recorded=recorded))
    db.append("weights", weights.assign(batch=batch.batch))


def among(batches: Iterable[int]) -> str:
    """A condition with the numbers written out, which lets DuckDB skip the other batches' rows unread."""
    return f"batch IN ({', '.join(f'{batch:d}' for batch in batches) or 'NULL'})"


def _from_last_batches(batches: Sequence[int], group: str = "region, signal", rows: str = "true") -> str:
    """The query for each group's `rows` in the last of `$batches` that has any."""
    return f"""
    WITH chosen AS NOT MATERIALIZED (FROM forecasts WHERE {among(batches)} AND {rows})
    FROM chosen SEMI JOIN (
        SELECT {group}, arg_max(batch, list_position($batches::INTEGER[], batch)) AS batch
        FROM (SELECT DISTINCT {group}, batch FROM chosen) GROUP BY {group}
    ) USING ({group}, batch)
    """


def _read(db: Database, query: str, batches: Sequence[int]) -> pd.DataFrame:
    order = "origin_date, model, signal, region, period, target_date"
    rows = db.table(f"SELECT {', '.join(tables.FORECASTS)} FROM ({query}) ORDER BY {order}", batches=list(batches))
    return tables.conform(rows, tables.FORECASTS)


def read_forecasts(db: Database, batches: Sequence[int]) -> pd.DataFrame:
    """Each series' forecasts from the last of `batches` that has any."""
    return _read(db, _from_last_batches(batches), batches)


def ensemble_forecasts(db: Database, batches: Sequence[int]) -> pd.DataFrame:
    return _read(db, _from_last_batches(batches, rows=f"model = '{ENSEMBLE}'"), batches)


def track_record_batches(
    db: Database, vantage: Vantage, trial: Sequence[str] | None = None, has_months: bool = False
) -> list[int]:
    """Those of the recorded origins that saw nothing beyond `vantage`. Only a `trial` of some members sees its own."""
    known = list_batches(db, track_record.first_day(vantage.origin, has_months), vantage.origin)
    chosen = {
        origin: found
        for origin, batches in by_origin([batch for batch in known if batch.known_on <= vantage.known_on]).items()
        if (found := (trial is not None and of_trial(batches, trial)) or of_record(batches))
    }
    origins = track_record.recorded_origins(chosen, vantage.origin, has_months)
    return [one.batch for origin in origins for one in chosen[origin]]


def recorded_forecasts(db: Database, batches: Sequence[int]) -> pd.DataFrame:
    return _read(db, _from_last_batches(batches, "origin_date, region, signal", "recorded"), batches)


def earlier_weeks(db: Database, vantage: Vantage, weeks: int) -> pd.DataFrame:
    """The ensemble's first four weeks or months from one origin in each of the last `weeks`, a live one if any."""
    rows = f"model = '{ENSEMBLE}' AND period != 'day' AND horizon BETWEEN 1 AND 4 AND scored_as IN ('live', 'replay')"
    # The batches are chosen first, so that the quantiles of the others are never unpacked.
    chosen = db.rows(
        f"""
        SELECT DISTINCT batch FROM (
            SELECT DISTINCT batch, origin_date, scored_as FROM forecasts
            WHERE origin_date BETWEEN $origin - $days::INTEGER AND $origin - 7 AND {rows}
        ) WHERE batch IN (SELECT batch FROM batches WHERE known_on <= $known_on AND NOT voided)
        QUALIFY {_FIRST_OF_ITS_WEEK}
        """,
        vantage,
        days=7 * weeks,
    )
    return db.table(
        f"""
        SELECT region, signal, origin_date, target_date, period, horizon, scored_as AS mode,
               q025, q250, q500, q750, q975
        FROM forecasts WHERE {among(batch for (batch,) in chosen)} AND {rows} QUALIFY {_FIRST_OF_ITS_WEEK}
        ORDER BY signal, region, origin_date, target_date
        """,
        vantage,
    )


def read_weights(db: Database, since: dt.date, until: dt.date, current: Sequence[int] = ()) -> pd.DataFrame:
    """One set an origin: that of a `current` batch, or else of the one that stands for it.

    Trials give theirs only where there are no others at all.
    """
    known = list_batches(db, since, until)
    batches = [one for batches in by_origin(known).values() for one in of_record(batches)] or known
    weights = db.table(
        f"""
        SELECT {", ".join(tables.WEIGHTS)} FROM weights WHERE batch IN (SELECT unnest($batches::INTEGER[]))
        QUALIFY rank() OVER (PARTITION BY origin_date ORDER BY list_position($batches::INTEGER[], batch) DESC) = 1
        ORDER BY ALL
        """,
        batches=[*(number for number in numbers(batches) if number not in current), *current],
    )
    return tables.conform(weights, tables.WEIGHTS)


def reduce_members(db: Database, origin: dt.date) -> None:
    """In scored batches whose last target has settled by `origin`, keep only the ensemble and the track record.

    The newest whole batch and those after it stay as they are, since they can still be published.
    """
    settled = db.rows(
        """
        SELECT batch FROM forecasts WHERE batch IN (
            SELECT batch FROM batches WHERE scored AND NOT reduced AND origin_date < $cutoff AND origin_date < (
                SELECT max(origin_date) FROM batches WHERE regions = [] AND purpose != 'trial' AND NOT voided
            )
        )
        GROUP BY batch HAVING max(target_date) < $cutoff
        """,
        cutoff=origin - dt.timedelta(days=SETTLING_DAYS),
    )
    if batches := [batch for (batch,) in settled]:
        members = f"{among(batches)} AND model != $ensemble AND NOT recorded"
        db.execute(f"DELETE FROM forecasts WHERE {members}", ensemble=ENSEMBLE)
        db.execute(f"UPDATE batches SET reduced = true WHERE {among(batches)}")
