"""Attaching the store to a DuckDB engine. Starting an engine costs ten times as much, so the last one is kept."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from epitide.errors import EpitideError
from epitide.workspace import Workspace

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}

# By process, because a forked child inherits an engine without its threads, and by file.
_attached: dict[tuple[int, Path], duckdb.DuckDBPyConnection] = {}
_idle: dict[tuple[int, Path], duckdb.DuckDBPyConnection] = {}


@contextmanager
def connect(workspace: Workspace, wait_seconds: float) -> Iterator[duckdb.DuckDBPyConnection]:
    """Call it under the store's lock. Afterwards the file is closed, and free for any other process."""
    with _engine(workspace, wait_seconds) as engine, engine.cursor() as connection:
        connection.execute("USE store").fetchall()
        yield connection


@contextmanager
def _engine(workspace: Workspace, wait_seconds: float) -> Iterator[duckdb.DuckDBPyConnection]:
    key = os.getpid(), workspace.database
    if key in _attached:
        yield _attached[key]
        return
    engine = _idle.pop(key, None) or duckdb.connect(config={**OFFLINE, "temp_directory": f"{workspace.database}.tmp"})
    try:
        _attach(engine, workspace, wait_seconds)
        _attached[key] = engine
        yield engine
    except BaseException:
        engine.close()  # An error, such as a full disk, can leave an engine unusable.
        raise
    finally:
        _attached.pop(key, None)
    try:
        engine.execute("DETACH store").fetchall()
    except duckdb.Error:
        engine.close()  # What was committed is safe in the log, and the next to open the file takes it from there.
    else:
        _idle.clear()
        _idle[key] = engine


def _attach(engine: duckdb.DuckDBPyConnection, workspace: Workspace, wait_seconds: float) -> None:
    deadline = time.monotonic() + wait_seconds
    path = str(workspace.database).replace("'", "''")  # ATTACH takes no parameter.
    while True:
        try:
            engine.execute(f"ATTACH '{path}' AS store (TYPE duckdb)").fetchall()
        except duckdb.IOException as error:
            if "lock" not in str(error).lower():
                raise EpitideError(f"The store cannot be opened. {error}") from None
            if time.monotonic() > deadline:
                raise EpitideError(
                    "Another program holds the store open. Close it, and query "
                    f"{workspace.latest / 'epitide.duckdb'} instead. {error}"
                ) from None
            time.sleep(0.25)
        else:
            return
