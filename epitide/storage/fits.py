"""What was fitted and tuned: model files named by their content, the origins that used each, and tuned settings."""

import datetime as dt
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epitide.fingerprint import digest
from epitide.storage.database.connection import Database
from epitide.storage.files import move_into_place, safe_name, scratch_folder
from epitide.vocabulary import Cause, Purpose, Vantage
from epitide.workspace import Workspace


@dataclass(frozen=True)
class SavedModel:
    """A `Fit` in the store. `settings` and `inputs` are fingerprints, and `version` and `levels` name its content."""

    model: str
    calendar: str
    origin_date: dt.date
    known_on: dt.date
    trained_on: dt.date
    settings: str
    inputs: str
    version: str
    levels: str
    purpose: Purpose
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


def read_model_file(workspace: Workspace, model: str, version: str) -> bytes | None:
    """None if it has been deleted or damaged."""
    path = model_file(workspace, model, version)
    return content if path.is_file() and digest(content := path.read_bytes()) == version else None


def record_model(db: Database, saved: SavedModel, levels: pd.DataFrame) -> None:
    db.insert("models", saved=db.next_number("models", "saved"), last_delivery=db.last_delivery, **asdict(saved))
    if not db.rows("FROM fitted_levels WHERE levels = $levels LIMIT 1", levels=saved.levels):
        db.append("fitted_levels", levels.assign(levels=saved.levels))


def models_to_start_from(
    db: Database, settings: str, calendar: str, inputs: str, vantage: Vantage, purpose: Purpose
) -> list[SavedModel]:
    """The one that was made from these very inputs, and then the newest from an earlier origin, where they exist.

    Neither saw anything beyond `vantage`, and a trial's serve only other trials. A fit that was asked for at this very
    origin counts as earlier, or data arriving later that day would discard it.
    """
    records = db.records(
        """
        SELECT * EXCLUDE (saved, last_delivery) FROM models
        WHERE settings = $settings AND calendar = $calendar AND known_on <= $known_on
          AND (purpose != 'trial' OR $purpose = 'trial')
          AND (inputs = $inputs OR origin_date < $origin
               OR origin_date = $origin AND trained_on = $origin AND cause IN ('request', 'from_scratch'))
        QUALIFY row_number() OVER (PARTITION BY inputs = $inputs ORDER BY origin_date DESC, purpose, saved DESC) = 1
        ORDER BY inputs != $inputs
        """,
        vantage,
        settings=settings,
        calendar=calendar,
        inputs=inputs,
        purpose=purpose,
    )
    return [SavedModel(**record) for record in records]


def versions_in_use(db: Database, since: dt.date) -> set[str]:
    """Those made with the knowledge of `since` or later, and each model's newest, from which the next run goes on."""
    rows = db.rows(
        """
        SELECT version FROM models QUALIFY known_on >= $since
        OR row_number() OVER (
            PARTITION BY model, calendar, purpose = 'trial' ORDER BY origin_date DESC, purpose, saved DESC
        ) = 1
        """,
        since=since,
    )
    return {version for (version,) in rows}


def read_levels(db: Database, saved: SavedModel) -> pd.DataFrame:
    levels = db.table("SELECT * EXCLUDE (levels) FROM fitted_levels WHERE levels = $key ORDER BY ALL", key=saved.levels)
    return levels.astype({"region": "str", "signal": "str"})


@dataclass(frozen=True)
class Tuning:
    model: str
    known_on: dt.date
    newest_observation: dt.date
    trials: int
    settings_before: dict[str, Any]
    settings_after: dict[str, Any]
    wis_log_before: float
    wis_log_after: float | None
    accepted: bool


def record_tuning(db: Database, tuning: Tuning) -> None:
    values = {key: json.dumps(value) if isinstance(value, dict) else value for key, value in asdict(tuning).items()}
    db.insert("tunings", tuning=db.next_number("tunings", "tuning"), last_delivery=db.last_delivery, **values)


def accepted_settings(db: Database, model: str, vantage: Vantage) -> dict[str, Any]:
    """The newest ones that owe nothing to what lies beyond `vantage`.

    Old data is replayed with today's knowledge, so the day they became known is not enough to go by.
    """
    stored = db.value(
        """
        SELECT settings_after FROM tunings
        WHERE model = $model AND accepted AND known_on <= $known_on AND newest_observation < $origin
        ORDER BY tuning DESC LIMIT 1
        """,
        vantage,
        model=model,
    )
    settings: dict[str, Any] = json.loads(stored or "{}")
    return settings
