"""Attaching the store to a DuckDB engine, and bringing it to the present format."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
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
    """Call it under the store's lock. Afterwards the file is closed, and free for any other process.

    Starting an engine costs ten times as much as attaching, so the last one is kept.
    """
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


def migration_scripts() -> list[str]:
    folder = files("epitide.storage") / "migrations"
    names = sorted(script.name for script in folder.iterdir() if script.name.endswith(".sql"))
    return [(folder / name).read_text(encoding="utf-8") for name in names]


def migrate(connection: duckdb.DuckDBPyConnection, published: Path) -> None:
    """Run the scripts that the store lacks, each with its version number in one transaction."""
    connection.execute("CREATE TABLE IF NOT EXISTS format_versions (version INTEGER NOT NULL)").fetchall()
    [(stored,)] = connection.execute("SELECT coalesce(max(version), 0) FROM format_versions").fetchall()
    scripts = migration_scripts()
    if stored > len(scripts):
        raise EpitideError(
            f"This workspace has format version {stored}, but this Epitide reads only up to {len(scripts)}. "
            "Upgrade Epitide; the workspace has not been changed."
        )
    if stored < len(scripts):
        _offer_manifests(connection, published)
    for version, script in enumerate(scripts[stored:], start=stored + 1):
        connection.begin()
        try:
            connection.execute(script).fetchall()
        except duckdb.Error as error:
            connection.rollback()
            raise EpitideError(
                f"The store could not be upgraded to format version {version}, and stays at {version - 1}. "
                f"Use the earlier Epitide until the cause is fixed: {error}"
            ) from error
        connection.execute("INSERT INTO format_versions VALUES (?)", [version]).fetchall()
        connection.commit()


def _offer_manifests(connection: duckdb.DuckDBPyConnection, published: Path) -> None:
    """As a table, since a script may need what only the publications know. A damaged one is passed over."""
    connection.execute("CREATE TEMP TABLE manifests (publication VARCHAR, manifest JSON)").fetchall()
    for path in published.glob("*/manifest.json"):
        with suppress(OSError, ValueError, duckdb.ConversionException):
            row = path.parent.name, path.read_text(encoding="utf-8")
            connection.execute("INSERT INTO manifests VALUES (?, ?)", row).fetchall()
