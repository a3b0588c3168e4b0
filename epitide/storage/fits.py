"""Saved models: files named by their content, and a row for each origin that used one."""

import datetime as dt
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from epitide.storage.database.connection import Database
from epitide.storage.files import digest, move_into_place, safe_name, scratch_folder
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace

Cause = Literal["first", "schedule", "request", "from_scratch", "wave", "revision", "accuracy"]


@dataclass(frozen=True)
class SavedModel:
    """`cause` and `reason` explain its last full fit. `fault` says why this origin's fit or update was not used."""

    model: str
    calendar: str
    origin_date: dt.date
    known_on: dt.date
    trained_on: dt.date
    settings: str
    data: str
    version: str
    cause: Cause
    reason: str
    fault: str | None = None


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
    """The newest model from an earlier origin that saw nothing beyond `vantage`.

    A fit that was asked for at this very origin counts too, or data arriving later that day would discard it.
    """
    return _newest(
        db,
        """calendar = $calendar AND known_on <= $known_on
        AND (origin_date < $origin OR origin_date = $origin AND trained_on = $origin
             AND cause IN ('request', 'from_scratch'))""",
        model=model,
        settings=settings,
        calendar=calendar,
        origin=vantage.origin,
        known_on=vantage.known_on,
    )


def versions_in_use(db: Database, since: dt.date) -> set[str]:
    """Those made with the knowledge of `since` or later, and each model's newest, from which the next run goes on."""
    rows = db.rows(
        """
        SELECT version FROM models QUALIFY known_on >= $since
        OR row_number() OVER (PARTITION BY model, calendar ORDER BY origin_date DESC, saved DESC) = 1
        """,
        since=since,
    )
    return {version for (version,) in rows}


def replace_levels(db: Database, calendar: str, vantage: Vantage, levels: pd.DataFrame) -> None:
    key: dict[str, Any] = {"calendar": calendar, "trained_on": vantage.origin, "known_on": vantage.known_on}
    db.execute(
        "DELETE FROM fitted_levels WHERE calendar = $calendar AND trained_on = $trained_on AND known_on = $known_on",
        **key,
    )
    db.append("fitted_levels", levels.assign(**key))


def read_levels(db: Database, calendar: str, trained_on: dt.date, known_on: dt.date) -> pd.DataFrame:
    levels = db.table(
        """
        SELECT region, signal, level FROM fitted_levels
        WHERE calendar = $calendar AND trained_on = $trained_on AND known_on <= $known_on
        QUALIFY known_on = max(known_on) OVER ()
        """,
        calendar=calendar,
        trained_on=trained_on,
        known_on=known_on,
    )
    return levels.astype({"region": "str", "signal": "str"})


def _newest(db: Database, condition: str, **parameters: object) -> SavedModel | None:
    records = db.records(
        f"""
        SELECT * EXCLUDE (saved) FROM models WHERE model = $model AND settings = $settings AND {condition}
        ORDER BY origin_date DESC, saved DESC LIMIT 1
        """,
        **parameters,
    )
    return SavedModel(**records[0]) if records else None
