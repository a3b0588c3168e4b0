"""The scores, whether they are in the table or in packs, and their removal from either."""

from collections.abc import Sequence
from typing import Any, Final

from epitide.storage.batches import among
from epitide.storage.database.connection import Database
from epitide.storage.packs.forecasts import stored_facts

KEY: Final = "batch, model, region, signal, period, target_date"


def stored_scores(db: Database, targets: str, **named: Any) -> str:
    """A subquery with the columns of `scores`. `targets` is a condition on `period` and `target_date` alone."""
    query = f"FROM scores WHERE {targets}"
    if packed := _packed(db, targets, **named):
        dropped = f"(FROM dropped_scores WHERE {targets})"
        query += f" UNION ALL BY NAME FROM {packed} ANTI JOIN {dropped} USING ({KEY})"
    return f"({query})"


def _packed(db: Database, packs: str, **named: Any) -> str | None:
    files = [file for (file,) in db.rows(f"SELECT file FROM score_packs WHERE {packs} ORDER BY ALL", **named)]
    return db.packed(files) if files else None


def drop_scores(db: Database, keys: str) -> None:
    """`keys` is a table or subquery with the columns of `KEY`. No pack is read, or written again."""
    if batches := [batch for (batch,) in db.rows(f"SELECT DISTINCT batch FROM {keys}")]:
        db.execute(f"DELETE FROM scores WHERE {among(batches)} AND ({KEY}) IN (SELECT {KEY} FROM {keys})")
        db.execute(
            f"""
            INSERT INTO dropped_scores BY NAME SELECT {KEY} FROM {keys}
            SEMI JOIN (SELECT period, target_date, unnest(batches) AS batch FROM score_packs)
            USING (period, target_date, batch)
            """
        )
        db.execute(f"DELETE FROM score_totals WHERE target_date IN (SELECT target_date FROM {keys})")


def drop_scores_of(db: Database, batches: Sequence[int], rows: str = "true", **named: Any) -> None:
    """Those of the batches' scores that meet the condition `rows`."""
    query = f"SELECT {KEY} FROM {_of_batches(db, batches)} WHERE {rows}"
    db.execute(f"CREATE TEMP TABLE dropping AS {query}", **named)
    drop_scores(db, "dropping")
    db.execute("DROP TABLE dropping")


def _of_batches(db: Database, batches: Sequence[int]) -> str:
    query = f"FROM scores WHERE {among(batches)}"
    if packed := _packed(db, "list_has_any(batches, $batches::INTEGER[])", batches=list(batches)):
        query += f" UNION ALL BY NAME FROM {packed} ANTI JOIN dropped_scores USING ({KEY}) WHERE {among(batches)}"
    return f"({query})"


def void_scores(db: Database, delivery: int) -> None:
    """Drop those of the batches made since `delivery`, and those that used it and cannot be made again."""

    def batches(condition: str, **named: Any) -> list[int]:
        return [batch for (batch,) in db.rows(f"SELECT batch FROM batches WHERE {condition}", **named)]

    drop_scores_of(db, batches("last_delivery >= $delivery", delivery=delivery))
    # A member's score outlives its forecast.
    as_of = db.value("SELECT as_of FROM deliveries WHERE delivery = $delivery", delivery=delivery)
    since = f"SELECT DISTINCT batch FROM {_of_batches(db, batches('reduced'))} WHERE truth_as_of >= $as_of"
    touched = [batch for (batch,) in db.rows(since, as_of=as_of)]
    is_gone = f"({KEY}) NOT IN (SELECT {KEY} FROM {stored_facts(db, touched)})"
    drop_scores_of(db, touched, f"truth_as_of >= $as_of AND {is_gone}", as_of=as_of)
