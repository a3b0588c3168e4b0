"""Publications: immutable folders, and the `latest` link that is swapped in one step."""

import datetime as dt
import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epitide.storage.batches import Batch, numbers
from epitide.storage.database.connection import WAIT_SECONDS, Database, utc_now
from epitide.storage.files import flush, naming_unwritable
from epitide.storage.locks import hold
from epitide.workspace import Workspace

MANIFEST_NAME = "manifest.json"


@dataclass(frozen=True)
class Publication:
    """`voided` says that it rests on data that was since corrected, and `rolled_back` that a rollback hid it."""

    publication: str
    origin_date: dt.date
    published_at: dt.datetime
    shown_at: dt.datetime | None
    rolled_back: bool
    batches: list[int]
    made_on: dt.date
    last_delivery: int
    voided: bool


def read_manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / MANIFEST_NAME
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else None


def hidden_below(manifest: dict[str, Any]) -> int:
    return int(manifest["config"].get("publishing", {}).get("hide_counts_below") or 0)


def latest_origin(workspace: Workspace) -> dt.date | None:
    manifest = read_manifest(workspace.latest)
    return dt.date.fromisoformat(manifest["origin_date"]) if manifest else None


def latest_name(workspace: Workspace) -> str | None:
    manifest = read_manifest(workspace.latest)
    return manifest["publication"] if manifest else None


def record_publication(
    db: Database, name: str, batches: Sequence[Batch], today: dt.date, forecasts: str | None = None
) -> bool:
    """Return whether it is rolled back. A new one is, if only rolled-back publications have the same `forecasts`.

    Without that digest it is a remade one, which has no folder. A trial that is published is a trial no longer.
    """
    if not db.value("SELECT count(*) FROM publications WHERE publication = $name", name=name):
        same = "SELECT bool_and(rolled_back) FROM publications WHERE forecasts = $same"
        db.insert(
            "publications",
            publication=name,
            origin_date=batches[-1].origin_date,
            published_at=utc_now(),
            forecasts=forecasts,
            rolled_back=bool(db.value(same, same=forecasts)),
            batches=numbers(batches),
            made_on=today,
            last_delivery=db.last_delivery,
            remade=forecasts is None,
        )
        db.execute(
            """
            UPDATE batches SET scored = false, purpose = if(purpose = 'trial', mode, purpose)
            WHERE batch IN $batches AND purpose != 'replay'
            """,
            batches=numbers([batch for batch in batches if not batch.shown]) or [0],
        )
    return bool(db.value("SELECT rolled_back FROM publications WHERE publication = $name", name=name))


def all_publications(db: Database) -> list[Publication]:
    """Every one that was ever written, by origin and then by age."""
    records = db.records(
        "SELECT * EXCLUDE (forecasts, remade) FROM publications WHERE NOT remade ORDER BY origin_date, published_at"
    )
    return [Publication(**record) for record in records]


def list_publications(db: Database, workspace: Workspace) -> list[Publication]:
    """Those that have not been pruned."""
    return [one for one in all_publications(db) if (workspace.published / one.publication).is_dir()]


def correction_owed(db: Database, name: str | None) -> int | None:
    """If that publication is voided, the last batch of the furthest one that was remade since, and still stands."""
    batch: int | None = db.value(
        """
        SELECT batches[-1] FROM publications
        WHERE remade AND NOT voided
          AND published_at > (SELECT published_at FROM publications WHERE publication = $name AND voided)
        ORDER BY origin_date DESC, batches[-1] DESC LIMIT 1
        """,
        name=name,
    )
    return batch


def furthest_origin(db: Database) -> dt.date | None:
    """Of the publications that still stand, remade ones included."""
    origin: dt.date | None = db.value("SELECT max(origin_date) FROM publications WHERE NOT (voided OR rolled_back)")
    return origin


def shown_before(ledger: Sequence[Publication], name: str | None) -> Publication | None:
    """The publication that `name` took over from, passing over those that are rolled back or voided."""
    origin = next((one.origin_date for one in ledger if one.publication == name), dt.date.max)
    shown = [one for one in ledger if one.shown_at and not (one.rolled_back or one.voided) and one.publication != name]
    earlier = [one for one in shown if one.origin_date <= origin]
    return max(earlier, key=lambda one: (one.origin_date, one.shown_at), default=None)


def mark_shown(db: Database, name: str) -> None:
    shown = "UPDATE publications SET shown_at = $now, rolled_back = false WHERE publication = $name"
    db.execute(shown, now=utc_now(), name=name)


def mark_rolled_back(db: Database, name: str) -> None:
    db.execute("UPDATE publications SET rolled_back = true WHERE publication = $name", name=name)


def moving_latest(workspace: Workspace) -> AbstractContextManager[None]:
    """A lock of its own, so that a rollback need not wait for a whole run."""
    return hold(workspace.private / "latest.lock", WAIT_SECONDS, "another process is changing the publications")


def point_latest_at(workspace: Workspace, name: str) -> None:
    link = workspace.published / ".latest"
    with naming_unwritable(workspace.published):
        link.unlink(missing_ok=True)
        link.symlink_to(name, target_is_directory=True)
    if workspace.latest.is_dir() and not workspace.latest.is_symlink():  # Some ways of copying a folder follow links.
        workspace.latest.rename(workspace.published / f"latest-copy-{utc_now():%Y%m%dT%H%M%S}")
    link.replace(workspace.latest)
    flush(workspace.published)
