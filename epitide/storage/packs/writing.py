"""Writing packs. A file is whole and on disk before the transaction that names it commits."""

import datetime as dt
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Final

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.parquet as pq

from epitide.panel import Flags, Floats
from epitide.storage.database.connection import Database
from epitide.storage.database.digests import pack_name
from epitide.storage.files import move_into_place
from epitide.storage.packs.forecasts import FACTS, stored_facts, stored_forecasts
from epitide.storage.packs.scores import stored_scores
from epitide.vocabulary import MEDIAN, QUANTILE_COLUMNS

_ROWS_A_GROUP: Final = 100_000
_SCALES: Final = [10**decimals for decimals in range(7)]
# Single precision has no finer steps, and the changes between them stay within 32 bits.
_MOST_STEPS: Final = 2**24
_TRIED_FIRST: Final = slice(-2, None)
# Values of the first columns seldom repeat, and those of the next only in runs. The others get a dictionary.
_SPLIT_BY_BYTE: Final = {"wis", "wis_log", "error", "scaled_squared_error", *QUANTILE_COLUMNS}
_PLAIN: Final = {"naive_mse"}


def pack_forecasts(db: Database, batch: int, rows: str = "true") -> None:
    """Make `rows` of the batch its pack, in place of any earlier one. The caller clears the table."""
    [(first, last)] = db.rows(f"SELECT min(target_date), max(target_date) FROM {stored_facts(db, [batch])}")
    query = f"FROM {stored_forecasts(db, [batch], rows)} ORDER BY model, signal, region, period, target_date"
    file = _write(db, f"forecasts-{batch}", map(_in_steps, _groups(db.pieces(query))))
    db.execute("DELETE FROM forecast_packs WHERE batch = $batch", batch=batch)
    if file:
        db.insert("forecast_packs", batch=batch, first_target=first, last_target=last, file=file)


def pack_scores(db: Database, period: str, target_date: dt.date) -> None:
    """Make all of a target's scores its pack, in place of any earlier one. The caller clears the tables."""
    is_target, target = "period = $period AND target_date = $day", {"period": period, "day": target_date}
    scores = stored_scores(db, is_target, **target)
    batches = db.value(f"SELECT list(DISTINCT batch ORDER BY batch) FROM {scores}", **target)
    pieces = db.pieces(f"FROM {scores} ORDER BY signal, region, batch, model", **target)
    file = _write(db, f"scores-{period}-{target_date}", _groups(pieces))
    db.execute(f"DELETE FROM score_packs WHERE {is_target}", **target)
    if file:
        db.insert("score_packs", period=period, target_date=target_date, batches=batches, file=file)


def _groups(pieces: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for piece in pieces:
        yield from (piece.slice(start, _ROWS_A_GROUP) for start in range(0, len(piece), _ROWS_A_GROUP))


def _in_steps(forecasts: pa.RecordBatch) -> pa.RecordBatch:
    """A row takes the coarsest scale that fits its quantiles, but for the median. If none does, it stays as it is."""
    values = np.column_stack([forecasts[name].to_numpy(zero_copy_only=False) for name in QUANTILE_COLUMNS])
    scales, steps = np.zeros(len(values), np.int32), np.zeros(values.shape, np.int32)
    fits, largest = np.zeros(values.shape, bool), np.abs(values).max(axis=1).astype(float)
    is_median = values == values[:, [MEDIAN]]
    for scale in _SCALES:
        rows = np.flatnonzero((scales == 0) & (largest * scale < _MOST_STEPS))
        # Two levels rule out most of the scales that are too coarse.
        rows = rows[(_on_steps(values[rows, _TRIED_FIRST], scale)[1] | is_median[rows, _TRIED_FIRST]).all(axis=1)]
        nearest, same = _on_steps(values[rows], scale)
        found = (same | is_median[rows]).all(axis=1)
        scales[rows[found]], steps[rows[found]], fits[rows[found]] = scale, nearest[found], same[found]
    changes = np.diff(steps, axis=1, prepend=np.int32(0))
    changes[:, 2:] = np.diff(changes[:, 1:], axis=1)
    low = changes.astype(np.int8)
    rest = (changes - low) // 256
    columns = {name: forecasts[name] for name in FACTS} | {"scale": pa.array(scales, mask=scales == 0)}
    for level, name in enumerate(QUANTILE_COLUMNS):
        is_null = forecasts[name].is_null().to_numpy(zero_copy_only=False)
        columns[name] = pa.array(values[:, level], mask=fits[:, level] | is_null)
        columns[f"{name}_low"], columns[f"{name}_rest"] = pa.array(low[:, level]), pa.array(rest[:, level])
    return pa.record_batch(columns).take(np.argsort(scales, kind="stable"))  # Like rows compress better together.


def _on_steps(values: Floats, scale: int) -> tuple[npt.NDArray[np.int32], Flags]:
    """The nearest steps, and whether each gives its value back bit for bit."""
    nearest = np.rint(values.astype(float) * scale).astype(np.int32)
    return nearest, (nearest / scale).astype(np.float32).view(np.int32) == values.view(np.int32)


def _write(db: Database, title: str, groups: Iterator[pa.RecordBatch]) -> str | None:
    """Return the file's name, unless there are no rows. It follows from the content, so no other is overwritten."""
    if (first := next(groups, None)) is None:
        return None
    names, partial = first.schema.names, db.packs / "partial"
    db.packs.mkdir(exist_ok=True)
    with (
        ThreadPoolExecutor(1) as spare,
        pq.ParquetWriter(
            partial,
            first.schema,
            compression="zstd",
            compression_level=6,
            use_dictionary=[name for name in names if name not in _SPLIT_BY_BYTE | _PLAIN],
            use_byte_stream_split=[name for name in names if name in _SPLIT_BY_BYTE],
            write_statistics=[name for name in names if name in (*FACTS, "truth_as_of")],
            store_schema=False,
        ) as writer,
    ):
        writing = spare.submit(writer.write_batch, first)
        try:
            for group in groups:  # It is made while the one before is compressed.
                writing.result()
                writing = spare.submit(writer.write_batch, group)
        finally:
            writing.result()
    name = pack_name(title, partial)
    move_into_place(partial, db.packs / name)
    return name
