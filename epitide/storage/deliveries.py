"""Deliveries: each fetched file, kept byte for byte, and the ledger of them."""

import datetime as dt
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

from epitide.storage.database.connection import Database
from epitide.storage.files import move_into_place, safe_name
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
