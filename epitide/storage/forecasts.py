"""The batches' forecasts, one row a target, and the weights that the ensemble gave its members."""

import datetime as dt
from collections.abc import Iterable, Sequence

import pandas as pd

from epitide import tables, track_record
from epitide.storage.batches import SUPERSEDED, Batch, among, by_origin, list_batches, numbers, of_record, of_trial
from epitide.storage.database.coded import coded_table
from epitide.storage.database.connection import Database
from epitide.storage.packs.forecasts import stored_facts, stored_forecasts
from epitide.storage.packs.writing import pack_forecasts
from epitide.vocabulary import ENSEMBLE, Vantage

# Most revisions have arrived by then, so a member's score is close to final.
SETTLING_DAYS = 28

_FIRST_OF_ITS_WEEK = "rank() OVER (PARTITION BY ($origin - origin_date) // 7 ORDER BY scored_as, origin_date DESC) = 1"


def add_forecasts(db: Database, batch: Batch, forecasts: pd.DataFrame, weights: pd.DataFrame) -> None:
    """Nearly every forecast is scored as what it was made for. Scoring corrects the others."""
    recorded = track_record.is_recorded(forecasts)
    db.append("forecasts", forecasts.assign(batch=batch.batch, scored_as=batch.purpose, recorded=recorded))
    db.append("weights", weights.assign(batch=batch.batch))


def _from_last_batches(db: Database, batches: Sequence[int], group: str = "region, signal", rows: str = "true") -> str:
    """The query for each group's `rows` in the last of `$batches` that has any."""
    return f"""
    FROM {stored_forecasts(db, batches, rows)} SEMI JOIN (
        SELECT {group}, arg_max(batch, list_position($batches::INTEGER[], batch)) AS batch
        FROM (SELECT DISTINCT {group}, batch FROM {stored_facts(db, batches)} WHERE {rows}) GROUP BY {group}
    ) USING ({group}, batch)
    """


def _read(db: Database, query: str, batches: Sequence[int], schema: tables.Schema = tables.FORECASTS) -> pd.DataFrame:
    order = [key for key in ("origin_date", "model", "signal", "region", "period", "target_date") if key in schema]
    return coded_table(db.pieces(f"SELECT {', '.join(schema)} FROM ({query})", batches=list(batches)), schema, order)


def coded_forecasts(db: Database, batches: Sequence[int]) -> pd.DataFrame:
    """Each series' forecasts from the last of `batches` that has any."""
    return _read(db, _from_last_batches(db, batches), batches)


def read_forecasts(db: Database, batches: Sequence[int]) -> pd.DataFrame:
    return tables.decoded(coded_forecasts(db, batches))


def ensemble_forecasts(db: Database, batches: Sequence[int], columns: Iterable[str] = tables.FORECASTS) -> pd.DataFrame:
    """With its text coded."""
    query = _from_last_batches(db, batches, rows=f"model = '{ENSEMBLE}'")
    return _read(db, query, batches, {name: tables.FORECASTS[name] for name in columns})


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
    query = _from_last_batches(db, batches, "origin_date, region, signal", "recorded")
    return tables.decoded(_read(db, query, batches))


def earlier_weeks(db: Database, vantage: Vantage, weeks: int) -> pd.DataFrame:
    """The ensemble's first four weeks or months from one origin in each of the last `weeks`, a live one if any."""
    rows = f"model = '{ENSEMBLE}' AND period != 'day' AND horizon BETWEEN 1 AND 4 AND scored_as IN ('live', 'replay')"
    known = list_batches(db, vantage.origin - dt.timedelta(weeks=weeks), vantage.origin - dt.timedelta(weeks=1))
    by_week: dict[int, list[Batch]] = {}
    for batch in known:
        if batch.known_on <= vantage.known_on and batch.purpose != "trial":
            by_week.setdefault((vantage.origin - batch.origin_date).days // 7, []).append(batch)
    # The batches are chosen first, so that the others are never unpacked. The likeliest of a week is tried alone.
    likeliest = [max(own, key=lambda one: (one.purpose == "live", one.origin_date)) for own in by_week.values()]
    query = f"SELECT DISTINCT batch, scored_as FROM {stored_facts(db, numbers(likeliest))} WHERE {rows}"
    found = set(db.rows(query))
    chosen = [
        one.batch
        for best, own in zip(likeliest, by_week.values(), strict=True)
        for one in own
        if one.origin_date == best.origin_date or (best.batch, best.purpose) not in found
    ]
    return db.table(
        f"""
        SELECT region, signal, origin_date, target_date, period, horizon, scored_as AS mode,
               q025, q250, q500, q750, q975
        FROM {stored_forecasts(db, chosen, rows)} QUALIFY {_FIRST_OF_ITS_WEEK}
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
        f"""
        WITH old AS (SELECT batch FROM batches WHERE scored AND NOT reduced AND origin_date < $cutoff AND {SUPERSEDED})
        SELECT batch, false FROM forecasts SEMI JOIN old USING (batch) GROUP BY batch HAVING max(target_date) < $cutoff
        UNION ALL SELECT batch, true FROM forecast_packs SEMI JOIN old USING (batch) WHERE last_target < $cutoff
        """,
        cutoff=origin - dt.timedelta(days=SETTLING_DAYS),
    )
    if batches := [batch for batch, _ in settled]:
        is_kept = f"(model = '{ENSEMBLE}' OR recorded)"
        for batch in [batch for batch, is_packed in settled if is_packed]:
            pack_forecasts(db, batch, is_kept)
        db.execute(f"DELETE FROM forecasts WHERE {among(batches)} AND NOT {is_kept}")
        db.execute(f"UPDATE batches SET reduced = true WHERE {among(batches)}")
