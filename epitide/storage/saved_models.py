"""Saved models: files named by their content, and a row for each origin that used one."""

import datetime as dt
from dataclasses import asdict, dataclass
from pathlib import Path

from epitide.storage.database import Database
from epitide.storage.files import digest, move_into_place, safe_name, scratch_folder
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


@dataclass(frozen=True)
class SavedModel:
    model: str
    calendar: str
    origin_date: dt.date
    known_on: dt.date
    trained_on: dt.date
    settings: str
    data: str
    version: str


def model_file(workspace: Workspace, model: str, version: str) -> Path:
    return workspace.models / safe_name(model) / f"{version}.npz"


def write_model_file(workspace: Workspace, model: str, content: bytes) -> str:
    """Keep the content, and return its version."""
    version = digest(content)
    with scratch_folder(workspace) as folder:
        (folder / version).write_bytes(content)
        move_into_place(folder / version, model_file(workspace, model, version))
    return version


def is_intact(workspace: Workspace, saved: SavedModel) -> bool:
    path = model_file(workspace, saved.model, saved.version)
    return path.is_file() and digest(path.read_bytes()) == saved.version


def record_model(db: Database, saved: SavedModel) -> None:
    db.insert("models", saved=db.next_number("models", "saved"), **asdict(saved))


def model_for_origin(db: Database, model: str, settings: str, data: str, known_on: dt.date) -> SavedModel | None:
    """The model already made from exactly this panel, whose digest covers its origin and calendar.

    One made with more hindsight is left out, because it may have started from models that saw later revisions.
    """
    return _newest(
        db, "data = $data AND known_on <= $known_on", model=model, settings=settings, data=data, known_on=known_on
    )


def model_before_origin(db: Database, model: str, settings: str, calendar: str, vantage: Vantage) -> SavedModel | None:
    """The newest model from an earlier origin that saw nothing beyond `vantage`."""
    return _newest(
        db,
        "calendar = $calendar AND origin_date < $origin AND known_on <= $known_on",
        model=model,
        settings=settings,
        calendar=calendar,
        origin=vantage.origin,
        known_on=vantage.known_on,
    )


def _newest(db: Database, condition: str, **parameters: object) -> SavedModel | None:
    records = db.records(
        f"""
        SELECT * EXCLUDE (saved) FROM models WHERE model = $model AND settings = $settings AND {condition}
        ORDER BY origin_date DESC, saved DESC LIMIT 1
        """,
        **parameters,
    )
    return SavedModel(**records[0]) if records else None
