"""Publications: immutable folders, and the `latest` link that is swapped in one step."""

import datetime as dt
import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epitide.storage.database.connection import WAIT_SECONDS, Database, utc_now
from epitide.storage.files import flush
from epitide.storage.locks import hold
from epitide.workspace import Workspace

MANIFEST_NAME = "manifest.json"


@dataclass(frozen=True)
class Publication:
    publication: str
    origin_date: dt.date
    published_at: dt.datetime
    shown_at: dt.datetime | None
    withdrawn: bool


def read_manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / MANIFEST_NAME
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else None


def latest_origin(workspace: Workspace) -> dt.date | None:
    manifest = read_manifest(workspace.latest)
    return dt.date.fromisoformat(manifest["origin_date"]) if manifest else None


def latest_name(workspace: Workspace) -> str | None:
    manifest = read_manifest(workspace.latest)
    return manifest["publication"] if manifest else None


def record_publication(db: Database, name: str, origin: dt.date, forecasts: str = "") -> bool:
    """Return whether it is withdrawn. A new one is, if only withdrawn publications have the same forecasts."""
    if not db.value("SELECT count(*) FROM publications WHERE publication = $name", name=name):
        withdrawn = db.value("SELECT bool_and(withdrawn) FROM publications WHERE forecasts = $same", same=forecasts)
        db.insert(
            "publications",
            publication=name,
            origin_date=origin,
            published_at=utc_now(),
            forecasts=forecasts,
            withdrawn=bool(withdrawn),
        )
    return bool(db.value("SELECT withdrawn FROM publications WHERE publication = $name", name=name))


def list_publications(db: Database, workspace: Workspace) -> list[Publication]:
    """Those that have not been pruned, by origin and then by age."""
    records = db.records("SELECT * EXCLUDE (forecasts) FROM publications ORDER BY origin_date, published_at")
    return [Publication(**record) for record in records if (workspace.published / record["publication"]).is_dir()]


def shown_before(ledger: Sequence[Publication], name: str | None) -> Publication | None:
    """The publication that `name` took over from, passing over withdrawn ones."""
    origin = next((one.origin_date for one in ledger if one.publication == name), dt.date.max)
    shown = [one for one in ledger if one.shown_at and not one.withdrawn and one.publication != name]
    earlier = [one for one in shown if one.origin_date <= origin]
    return max(earlier, key=lambda one: (one.origin_date, one.shown_at), default=None)


def mark_shown(db: Database, name: str) -> None:
    db.execute(
        "UPDATE publications SET shown_at = $now, withdrawn = false WHERE publication = $name", now=utc_now(), name=name
    )


def withdraw(db: Database, name: str) -> None:
    db.execute("UPDATE publications SET withdrawn = true WHERE publication = $name", name=name)


def moving_latest(workspace: Workspace) -> AbstractContextManager[None]:
    """A lock of its own, so that a rollback need not wait for a whole run."""
    return hold(workspace.private / "latest.lock", WAIT_SECONDS, "another process is changing the publications")


def point_latest_at(workspace: Workspace, name: str) -> None:
    link = workspace.published / ".latest"
    link.unlink(missing_ok=True)
    link.symlink_to(name, target_is_directory=True)
    if workspace.latest.is_dir() and not workspace.latest.is_symlink():  # Some ways of copying a folder follow links.
        workspace.latest.rename(workspace.published / f"latest-copy-{utc_now():%Y%m%dT%H%M%S}")
    link.replace(workspace.latest)
    flush(workspace.published)
