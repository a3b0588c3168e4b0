"""A batch's forecasts, whether they are in the table or in a pack.

A pack has each quantile as a whole number of steps of 1 / `scale`. The gaps between neighbouring levels change little,
so only that change is stored, as a low byte and a rest that is nearly always zero. A value that lies between two steps
is also stored as it is.
"""

from collections.abc import Iterable
from typing import Final

from epitide.storage.batches import among
from epitide.storage.database.connection import Database
from epitide.vocabulary import QUANTILE_COLUMNS

FACTS: Final = [
    *("batch", "scored_as", "recorded"),
    *("model", "region", "signal", "origin_date", "target_date", "period", "horizon", "naive_mse"),
]


def _unpacked(packed: str) -> str:
    """Each level is a query of its own, since within one DuckDB would compute the levels below it again."""
    query = packed
    for level, name in enumerate(QUANTILE_COLUMNS):
        steps = f"256 * {name}_rest::DOUBLE + {name}_low"
        if level > 0:
            steps += f" + steps_{level - 1}" if level == 1 else f" + 2 * steps_{level - 1} - steps_{level - 2}"
        query = f"SELECT *, {steps} AS steps_{level} FROM ({query})"
    values = [f"coalesce({name}, (steps_{at} / scale)::FLOAT) AS {name}" for at, name in enumerate(QUANTILE_COLUMNS)]
    return f"SELECT {', '.join([*FACTS, *values])} FROM ({query})"


def _packs(db: Database, batches: Iterable[int]) -> str | None:
    files = [file for (file,) in db.rows(f"SELECT file FROM forecast_packs WHERE {among(batches)} ORDER BY batch")]
    return db.packed(files) if files else None


def stored_forecasts(db: Database, batches: Iterable[int], rows: str = "true") -> str:
    """A subquery with the columns of `forecasts`. `rows` is a condition on the facts, tried before any unpacking."""
    batches = list(batches)
    query = f"SELECT {', '.join([*FACTS, *QUANTILE_COLUMNS])} FROM forecasts WHERE {among(batches)} AND {rows}"
    if packs := _packs(db, batches):
        query += " UNION ALL " + _unpacked(f"FROM {packs} WHERE {rows}")
    return f"({query})"


def stored_facts(db: Database, batches: Iterable[int]) -> str:
    """The same without the quantiles, which is much quicker to plan."""
    batches, facts = list(batches), ", ".join(FACTS)
    query = f"SELECT {facts} FROM forecasts WHERE {among(batches)}"
    if packs := _packs(db, batches):
        query += f" UNION ALL SELECT {facts} FROM {packs}"
    return f"({query})"


def unpack_forecasts(db: Database, batches: Iterable[int]) -> None:
    """Bring them back into the table, where they can be changed."""
    packed = [batch for (batch,) in db.rows(f"SELECT batch FROM forecast_packs WHERE {among(batches)}")]
    if packed:
        db.execute(f"INSERT INTO forecasts BY NAME FROM {stored_forecasts(db, packed)}")
        db.execute(f"DELETE FROM forecast_packs WHERE {among(packed)}")
