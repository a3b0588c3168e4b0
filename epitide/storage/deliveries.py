"""Deliveries: each fetched file, kept byte for byte, the ledger of them, and the corrections to it.

A correction is a withdrawal, or a change to how a source is read. Each is a new row, and voids what it makes wrong.
"""

import datetime as dt
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

from epitide.storage.database.connection import Database
from epitide.storage.files import move_into_place, safe_name
from epitide.storage.packs.scores import void_scores
from epitide.workspace import Workspace


@dataclass(frozen=True)
class Delivery:
    delivery: int
    source: str
    fetched_at: dt.datetime
    as_of: dt.date
    location: str
    path: str
    sha256: str
    settings: str
    status: Literal["accepted", "quarantined", "withdrawn"] = "accepted"
    reason: str | None = None
    row_count: int | None = None
    added: int = 0
    value_count: int = 0
    region_count: int = 0
    first_date: dt.date | None = None
    last_date: dt.date | None = None
    request: str | None = None
    etag: str | None = None
    last_modified: str | None = None
    too_small: bool = False
    """It could be read, and was held only by the gate: for its size, or for contradicting the store."""
    remembered_in: int | None = None
    misread: list[str] | None = None


def keep_file(workspace: Workspace, source: str, fetched: Path, file_name: str, sha256: str) -> str:
    """Move a fetched file into the workspace, and return its path from there. Equal files are kept once."""
    destination = workspace.deliveries / safe_name(source) / f"{sha256[:16]}-{safe_name(file_name)}"
    move_into_place(fetched, destination)
    return destination.relative_to(workspace.root).as_posix()


def record_delivery(db: Database, delivery: Delivery) -> None:
    db.insert("deliveries", **asdict(delivery))


def record_quarantine(db: Database, delivery: Delivery, reason: str) -> None:
    """A file that has already been refused, under the same settings, is not listed again."""
    same = "(source, sha256, settings) = ($source, $sha256, $settings)"
    if not db.rows(f"FROM deliveries WHERE status = 'quarantined' AND {same}", delivery):
        record_delivery(db, replace(delivery, status="quarantined", reason=reason))


def update_delivery(db: Database, delivery: int, **values: object) -> None:
    changes = ", ".join(f"{column} = ${column}" for column in values)
    db.execute(f"UPDATE deliveries SET {changes} WHERE delivery = $delivery", delivery=delivery, **values)


def last_delivery(
    db: Database, source: str, known_on: dt.date, status: str = "accepted", up_to: int | None = None
) -> Delivery | None:
    records = db.records(
        """
        FROM deliveries WHERE source = $source AND status = $status AND as_of <= $known_on
          AND delivery <= coalesce($up_to, delivery)
        ORDER BY as_of DESC, delivery DESC LIMIT 1
        """,
        source=source,
        status=status,
        known_on=known_on,
        up_to=up_to,
    )
    return Delivery(**records[0]) if records else None


def list_deliveries(db: Database, source: str | None = None) -> list[Delivery]:
    records = db.records("FROM deliveries WHERE source = coalesce($source, source) ORDER BY delivery", source=source)
    return [Delivery(**record) for record in records]


def delivery_files(db: Database, fetched_before: dt.date) -> set[str]:
    """The files last fetched before a day, except each source's newest of each status."""
    rows = db.rows(
        """
        SELECT path FROM (
            SELECT *, row_number() OVER (PARTITION BY source, status ORDER BY as_of DESC, delivery DESC) AS age
            FROM deliveries
        )
        GROUP BY path HAVING max(fetched_at) < $day AND min(age) > 1
        """,
        day=fetched_before,
    )
    return {path for (path,) in rows}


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
    void_scores(db, delivery)
    made_since = "last_delivery >= $delivery"
    for statement in (
        f"UPDATE batches SET voided = true, scored = false WHERE NOT voided AND {made_since}",
        f"DELETE FROM publications WHERE remade AND {made_since}",
        f"UPDATE publications SET voided = true WHERE {made_since}",
        f"UPDATE tunings SET accepted = false WHERE {made_since}",
        *(f"DELETE FROM {table} WHERE {made_since}" for table in ("models", "waves", "wave_events")),
    ):
        db.execute(statement, delivery=delivery)


def mark_settled(db: Database) -> None:
    db.execute("UPDATE corrections SET settled = true WHERE NOT settled")
