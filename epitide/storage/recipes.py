"""How each batch was made: all that is needed, besides the store's history and the saved models, to make it again."""

import json
from typing import Any

from epitide.storage.database.connection import Database


def record_recipe(db: Database, batch: int, recipe: dict[str, Any]) -> None:
    """The recipe gains the batch's number and that of the newest delivery, which together fix the store's state."""
    state = {"batch": batch, "last_delivery": db.value("SELECT max(delivery) FROM deliveries")}
    db.insert("recipes", batch=batch, recipe=json.dumps(state | recipe, default=str))


def read_recipe(db: Database, batch: int) -> dict[str, Any]:
    return dict(json.loads(db.value("SELECT recipe FROM recipes WHERE batch = $batch", batch=batch) or "{}"))
