"""What each search found, and the settings that were accepted."""

import datetime as dt
import json
from dataclasses import asdict, dataclass
from typing import Any

from epitide.storage.database.connection import Database
from epitide.vocabulary import Vantage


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
