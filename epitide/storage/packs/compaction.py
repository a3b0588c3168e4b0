"""Choosing what to pack, and giving the room back. It is safe to interrupt, and to repeat."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any, Final

from epitide.storage.batches import SUPERSEDED, among
from epitide.storage.database.connection import open_store, shrink_store
from epitide.storage.database.digests import is_intact
from epitide.storage.locks import run_lock
from epitide.storage.packs.writing import pack_forecasts, pack_scores
from epitide.workspace import Workspace

# Fewer are not worth a file, or writing one again.
FEWEST_ROWS = 2_000
# Of forecasts, and of scores. The backlog of an upgraded store is spread over several runs.
MOST_ROWS_A_RUN = 25_000_000
_ROWS_A_TRANSACTION: Final = 3_000_000
_MEGABYTES: Final = 300
# A publication is compared with the origin before it, which is therefore left in the table too.
_PREVIOUS: Final = f"(SELECT max(origin_date) FROM batches WHERE {SUPERSEDED})"


def compact(workspace: Workspace) -> None:
    with open_store(workspace) as db:
        batches = db.rows(
            f"""
            SELECT batch, count(*) FROM forecasts
            WHERE batch IN (SELECT batch FROM batches WHERE (scored OR voided) AND origin_date < {_PREVIOUS})
            GROUP BY batch HAVING count(*) >= $fewest ORDER BY batch
            """,
            fewest=FEWEST_ROWS,
        )
        targets = db.rows(
            """
            SELECT period, target_date, count(*) FROM (
                SELECT period, target_date FROM scores UNION ALL SELECT period, target_date FROM dropped_scores
            ) GROUP BY ALL HAVING count(*) >= $fewest ORDER BY target_date, period
            """,
            fewest=FEWEST_ROWS,
        )
    for turn in _turns(batches):
        with open_store(workspace) as db, db.within_memory(_MEGABYTES):
            for batch, _ in turn:
                pack_forecasts(db, batch)
            db.execute(f"DELETE FROM forecasts WHERE {among(batch for batch, _ in turn)}")
    for turn in _turns(targets):
        with open_store(workspace) as db, db.within_memory(_MEGABYTES):
            periods, dates, _ = map(list, zip(*turn, strict=True))
            for period, date in zip(periods, dates, strict=True):
                pack_scores(db, period, date)
            is_packed = "(period, target_date) IN (SELECT unnest($periods), unnest($dates))"
            for table in ("scores", "dropped_scores"):
                db.execute(f"DELETE FROM {table} WHERE {is_packed}", periods=periods, dates=dates)
    _remove_unused_packs(workspace)
    if batches or targets:
        shrink_store(workspace)


def _turns(counted: Sequence[tuple[Any, ...]]) -> Iterator[list[tuple[Any, ...]]]:
    """This run's share, a transaction at a time. Each entry ends with its number of rows."""
    starts = accumulate((entry[-1] for entry in counted), initial=0)
    share = [(start, entry) for start, entry in zip(starts, counted, strict=False) if start < MOST_ROWS_A_RUN]
    for _, turn in groupby(share, key=lambda pair: pair[0] // _ROWS_A_TRANSACTION):
        yield [entry for _, entry in turn]


def _remove_unused_packs(workspace: Workspace) -> None:
    """Those that were replaced, or that a killed run left. Whoever reads or writes one holds the store's lock."""
    with open_store(workspace) as db:
        used = set(db.pack_files())
        for path in [path for path in workspace.packs.glob("*.parquet") if path.name not in used]:
            path.unlink()


def give_up_lost_packs(workspace: Workspace) -> list[str]:
    """Those that are missing or damaged. The next scoring makes their scores again, where the forecasts are kept."""
    with run_lock(workspace), open_store(workspace) as db:
        lost = [file for file in db.pack_files() if not is_intact(workspace.packs / file)]
        is_lost = "list_contains($lost::VARCHAR[], file)"
        of_lost = f"(period, target_date) IN (SELECT period, target_date FROM score_packs WHERE {is_lost})"
        db.execute(f"UPDATE truths SET truth_as_of = $never WHERE {of_lost}", lost=lost, never=dt.date.min)
        db.execute(f"DELETE FROM dropped_scores WHERE {of_lost}", lost=lost)
        db.execute("DELETE FROM score_totals")
        for table in ("score_packs", "forecast_packs"):
            db.execute(f"DELETE FROM {table} WHERE {is_lost}", lost=lost)
    return lost
