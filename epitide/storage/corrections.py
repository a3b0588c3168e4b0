"""Corrections: withdrawals, and changes to how a source is read. Each is a new row, and voids what it makes wrong."""

import datetime as dt
from dataclasses import asdict, dataclass

from epitide.storage.database.connection import Database


@dataclass(frozen=True)
class Correction:
    """What was made once `first_delivery` was stored is void; if that is None, everything still holds.

    `withdrawn` is empty if only the declaration changed. `settings` is the digest of that declaration.
    """

    correction: int
    source: str
    made_at: dt.datetime
    settings: str
    withdrawn: list[int]
    reason: str
    first_delivery: int | None
    settled: bool

    @property
    def subject(self) -> str:
        if not self.withdrawn:
            return f"a reading of source '{self.source}' that has since been corrected"
        return f"a withdrawn delivery (number {self.withdrawn[0]} of source '{self.source}')"


def list_corrections(db: Database) -> list[Correction]:
    return [Correction(**record) for record in db.records("FROM corrections ORDER BY correction")]


def record_correction(db: Database, correction: Correction) -> None:
    db.insert("corrections", **asdict(correction))
    if correction.first_delivery is not None:
        void_since(db, correction.first_delivery)


def void_since(db: Database, delivery: int) -> None:
    """Batches and publications stay, marked. What only served the next run is removed, to be made again."""
    made_since = "last_delivery >= $delivery"
    for statement in (
        f"UPDATE batches SET voided = true, scored = false WHERE NOT voided AND {made_since}",
        f"DELETE FROM scores WHERE batch IN (SELECT batch FROM batches WHERE {made_since})",
        # A member's score outlives its forecast, and so cannot be made again against the right value.
        """
        DELETE FROM scores WHERE truth_as_of >= (SELECT as_of FROM deliveries WHERE delivery = $delivery)
        AND batch IN (SELECT batch FROM batches WHERE reduced)
        AND (batch, model, region, signal, period, horizon) NOT IN (
            SELECT batch, model, region, signal, period, horizon FROM forecasts
            WHERE batch IN (SELECT batch FROM batches WHERE reduced)
        )
        """,
        f"DELETE FROM publications WHERE remade AND {made_since}",
        f"UPDATE publications SET voided = true WHERE {made_since}",
        f"UPDATE tunings SET accepted = false WHERE {made_since}",
        *(f"DELETE FROM {table} WHERE {made_since}" for table in ("models", "waves", "wave_events")),
    ):
        db.execute(statement, delivery=delivery)


def mark_settled(db: Database) -> None:
    db.execute("UPDATE corrections SET settled = true WHERE NOT settled")
