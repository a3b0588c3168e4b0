"""Giving freed memory back to the system."""

import duckdb
import pyarrow

from epitide.heap import trim_heap
from epitide.storage.database.connection import OFFLINE


def release_memory() -> None:
    """DuckDB, Arrow and the C library each keep what they have freed, where the other two cannot use it."""
    duckdb.connect(config={**OFFLINE, "threads": 1}).close()  # Closing any engine empties DuckDB's allocator.
    pyarrow.default_memory_pool().release_unused()
    trim_heap()
