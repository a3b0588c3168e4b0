"""What each covariate did to a batch's forecasts. Only the pages show it, so only the newest origins keep theirs."""

from collections.abc import Sequence
from typing import Final

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database

_BATCHES_KEPT: Final = 30


def add_effects(db: Database, batch: int, effects: pd.DataFrame) -> None:
    """A backtest's many batches must not push out those of the newest origins, which can be published again."""
    db.execute(
        """
        DELETE FROM covariate_effects
        WHERE batch NOT IN (SELECT batch FROM batches ORDER BY origin_date DESC, batch DESC LIMIT $kept)
        """,
        kept=_BATCHES_KEPT,
    )
    db.append("covariate_effects", effects.assign(batch=batch))


def read_effects(db: Database, batches: Sequence[int]) -> pd.DataFrame:
    """A series' rows come from the last of the batches that has any."""
    effects = db.table(
        """
        SELECT * FROM covariate_effects WHERE list_contains($batches::INTEGER[], batch)
        QUALIFY batch = max(batch) OVER (PARTITION BY region, signal) ORDER BY ALL
        """,
        batches=list(batches),
    )
    return tables.conform(effects, tables.COVARIATE_EFFECTS)
