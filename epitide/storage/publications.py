"""Publications: immutable folders, and the `latest` link that is swapped in one step."""

import datetime as dt
import json
from pathlib import Path
from typing import Any

from epitide.storage.database import Database, utc_now
from epitide.storage.files import flush
from epitide.workspace import Workspace

MANIFEST_NAME = "manifest.json"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / MANIFEST_NAME
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else None


def latest_origin(workspace: Workspace) -> dt.date | None:
    manifest = read_manifest(workspace.latest)
    return dt.date.fromisoformat(manifest["origin_date"]) if manifest else None


def record_publication(db: Database, name: str, origin: dt.date) -> None:
    if not db.value("SELECT count(*) FROM publications WHERE publication = $name", name=name):
        db.insert("publications", publication=name, origin_date=origin, published_at=utc_now())


def point_latest_at(workspace: Workspace, name: str) -> None:
    link = workspace.published / ".latest"
    link.unlink(missing_ok=True)
    link.symlink_to(name, target_is_directory=True)
    if workspace.latest.is_dir() and not workspace.latest.is_symlink():  # Some ways of copying a folder follow links.
        workspace.latest.rename(workspace.published / f"latest-copy-{utc_now():%Y%m%dT%H%M%S}")
    link.replace(workspace.latest)
    flush(workspace.published)
