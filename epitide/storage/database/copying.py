"""Copies of the store: a consistent one, and one turned back to an earlier moment."""

import pandas as pd

from epitide.storage.database.connection import Database, open_store
from epitide.workspace import Workspace


def copy_store(workspace: Workspace, copy: Workspace) -> None:
    """DuckDB makes the copy, between two of a run's transactions. Copying its file could catch one half written."""
    copy.private.mkdir(parents=True, exist_ok=True)
    path = str(copy.database).replace("'", "''")  # ATTACH takes no parameter.
    with open_store(workspace) as db:
        db.execute("COMMIT")  # A database cannot be detached inside the transaction that wrote to it.
        db.execute(f"ATTACH '{path}' AS duplicate")
        try:
            db.execute(f"COPY FROM DATABASE {workspace.database.stem} TO duplicate")
            db.execute("CHECKPOINT duplicate")
        finally:
            db.execute("DETACH duplicate")
        db.execute("BEGIN")


def turn_back(db: Database, last_delivery: int, batch: int, regions: pd.DataFrame) -> None:
    """In a copy, remove what was stored after a batch was begun, and give `regions` the populations they had."""
    for table in ("deliveries", "observations"):
        db.execute(f"DELETE FROM {table} WHERE delivery > $last", last=last_delivery)
    db.execute("DELETE FROM batches WHERE batch >= $batch", batch=batch)
    with db.view("shown", regions[["region", "population"]]):
        db.execute("UPDATE regions SET population = shown.population FROM shown WHERE regions.region = shown.region")
