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


def _quantile(level: int) -> str:
    first, *others = QUANTILE_COLUMNS[: level + 1]
    steps = " + ".join([f"{first}_change", *(f"{level - at} * {name}_change" for at, name in enumerate(others))])
    return f"coalesce({QUANTILE_COLUMNS[level]}, (({steps})::DOUBLE / scale)::FLOAT) AS {QUANTILE_COLUMNS[level]}"


_CHANGES = ", ".join(f"256 * {name}_rest + {name}_low AS {name}_change" for name in QUANTILE_COLUMNS)
_UNPACKED = ", ".join([*FACTS, *map(_quantile, range(len(QUANTILE_COLUMNS)))])


def _packs(db: Database, batches: Iterable[int]) -> str | None:
    files = [file for (file,) in db.rows(f"SELECT file FROM forecast_packs WHERE {among(batches)} ORDER BY batch")]
    return db.packed(files) if files else None


def stored_forecasts(db: Database, batches: Iterable[int], rows: str = "true") -> str:
    """A subquery with the columns of `forecasts`. `rows` is a condition on the facts, tried before any unpacking."""
    batches = list(batches)
    query = f"SELECT {', '.join([*FACTS, *QUANTILE_COLUMNS])} FROM forecasts WHERE {among(batches)} AND {rows}"
    if packs := _packs(db, batches):
        query += f" UNION ALL SELECT {_UNPACKED} FROM (SELECT *, {_CHANGES} FROM {packs} WHERE {rows})"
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
