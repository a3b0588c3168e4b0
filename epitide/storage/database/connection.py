"""Short, locked, all-or-nothing connections to the workspace's private database, brought to the present format."""

from __future__ import annotations

import datetime as dt
import glob
import hashlib
import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from epitide.errors import EpitideError
from epitide.storage.database.digests import check_pack
from epitide.storage.files import move_into_place, scratch_folder
from epitide.storage.locks import hold
from epitide.workspace import PastWorkspace, Workspace

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow

WAIT_SECONDS = 60.0
# Each of DuckDB's threads needs room of its own to join and sort.
_MEGABYTES_A_THREAD = 125
_LEAST_BYTES_TO_FREE = 30_000_000

# Temporary views hide the tables of the same name from one connection, so every query sees an earlier moment.
_AS_AT = """
CREATE TEMP VIEW later_corrections AS FROM corrections WHERE correction > {last_correction:d};
CREATE TEMP VIEW deliveries AS
SELECT * REPLACE (if(delivery IN (SELECT unnest(withdrawn) FROM later_corrections), 'accepted', status) AS status)
FROM store.deliveries WHERE delivery <= {last_delivery:d};
CREATE TEMP VIEW observations AS
FROM (
    FROM store.observations ANTI JOIN later_corrections USING (source)
    UNION ALL BY NAME SELECT * EXCLUDE (correction) FROM superseded_observations
    WHERE correction IN (SELECT min(correction) FROM later_corrections GROUP BY source)
) WHERE delivery <= {last_delivery:d};
"""

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
# Left to itself, DuckDB writes a new file in its own newest format, which the oldest that Epitide runs on refuses.
STORAGE_VERSION = "v1.4.0"

# By process, because a forked child inherits an engine without its threads, and by file.
_attached: dict[tuple[int, Path], duckdb.DuckDBPyConnection] = {}
_idle: dict[tuple[int, Path], duckdb.DuckDBPyConnection] = {}


def utc_now() -> dt.datetime:
    """Without a zone, as the store keeps timestamps."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


def _parameters(sql: str, row: Any, named: dict[str, Any]) -> dict[str, Any] | None:
    values = {name: getattr(row, name) for name in re.findall(r"\$(\w+)", sql) if row and name not in named} | named
    return {name: list(one) if isinstance(one, Set | Mapping) else one for name, one in values.items()} or None


def _quoted(path: str | Path) -> str:
    """For the statements that take no parameter."""
    return "'" + str(path).replace("'", "''") + "'"


StoreError = duckdb.Error


class Database:
    """One transaction. Text reaches SQL only as `$name` parameters.

    Each is a keyword, or else the field of that name in `row`. A set, or a mapping's keys, arrives as a list.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, packs: Path = Path()) -> None:
        self._connection, self.packs = connection, packs

    def rows(self, sql: str, row: object = None, /, **named: Any) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql, _parameters(sql, row, named)).fetchall()

    def execute(self, sql: str, row: object = None, /, **named: Any) -> None:
        self.rows(sql, row, **named)

    def value(self, sql: str, row: object = None, /, **named: Any) -> Any:
        rows = self.rows(sql, row, **named)
        return rows[0][0] if rows else None

    def records(self, sql: str, row: object = None, /, **named: Any) -> list[dict[str, Any]]:
        rows = self.rows(sql, row, **named)
        names = [column[0] for column in self._connection.description]
        return [dict(zip(names, values, strict=True)) for values in rows]

    def table(self, sql: str, row: object = None, /, **named: Any) -> pd.DataFrame:
        result = self._connection.sql(sql, params=_parameters(sql, row, named)).to_arrow_table()
        table: pd.DataFrame = result.to_pandas(date_as_object=False)
        return table.astype(dict.fromkeys(table.select_dtypes("datetime").columns, "datetime64[s]"))

    def pieces(self, sql: str, /, **named: Any) -> Iterator[pyarrow.RecordBatch]:
        """No other query may run until the last has been taken."""
        import pyarrow

        yield from pyarrow.RecordBatchReader.from_stream(self._connection.sql(sql, params=named or None))

    def pack_files(self) -> list[str]:
        return [file for (file,) in self.rows("SELECT file FROM forecast_packs UNION ALL SELECT file FROM score_packs")]

    def packed(self, files: Sequence[str]) -> str:
        """The name of a view of these packs, which lasts for the transaction."""
        for file in files:
            check_pack(self.packs / file)
        # A view takes no parameter, and DuckDB reads a path as a pattern.
        paths = ", ".join(_quoted(glob.escape(str(self.packs / file))) for file in files)
        name = f"packed_{hashlib.sha256(paths.encode()).hexdigest()[:16]}"
        self.execute(
            f"CREATE TEMP VIEW IF NOT EXISTS {name} AS FROM read_parquet([{paths}], hive_partitioning = false)"
        )
        return name

    @contextmanager
    def view(self, name: str, table: pd.DataFrame) -> Iterator[None]:
        """Let SQL read a DataFrame under `name`. NaN arrives as null."""
        import pyarrow

        self._connection.register(name, pyarrow.Table.from_pandas(table, preserve_index=False))
        yield
        self._connection.unregister(name)

    @contextmanager
    def within_memory(self, megabytes: int) -> Iterator[None]:
        """DuckDB otherwise keeps every block that it reads, which for a long history is the whole store."""
        threads = self.value("SELECT current_setting('threads')")
        self.execute(f"SET memory_limit = '{megabytes + threads * _MEGABYTES_A_THREAD:d}MB'")
        yield  # An error closes the engine, and its settings with it.
        self.execute("RESET memory_limit")
        # DuckDB 1.4 resets what the setting says, but not the limit itself.
        self.execute("SET memory_limit = $usual", usual=self.value("SELECT current_setting('memory_limit')"))

    def append(self, name: str, table: pd.DataFrame) -> None:
        if len(table):
            with self.view("appended", table):
                self.execute(f"INSERT INTO {name} BY NAME FROM appended")

    def insert(self, name: str, **values: Any) -> None:
        placeholders = ", ".join(f"${column}" for column in values)
        self.execute(f"INSERT INTO {name} ({', '.join(values)}) VALUES ({placeholders})", **values)

    def next_number(self, name: str, column: str) -> int:
        return int(self.value(f"SELECT coalesce(max({column}), 0) + 1 FROM {name}"))

    @property
    def last_delivery(self) -> int:
        """Stamped on whatever is derived from the data, so that a correction can find it."""
        return self.next_number("deliveries", "delivery") - 1


def ledger_marks(db: Database) -> list[int]:
    """Numbers of which at least one rises whenever something is stored that a run would use."""
    ledgers = {"runs": "run", "deliveries": "delivery", "requests": "request", "tunings": "tuning"}
    return [db.next_number(name, column) for name, column in ledgers.items()]


def _locked(workspace: Workspace) -> AbstractContextManager[None]:
    return hold(workspace.private / "store.lock", WAIT_SECONDS, "another Epitide process is using the store")


@contextmanager
def open_store(workspace: Workspace) -> Iterator[Database]:
    """Open the store, creating or migrating it if needed. The block commits as a whole, or not at all."""
    with _locked(workspace):
        if not any(workspace.private.glob(f"{workspace.database.name}*")):
            _create(workspace)
        with connect(workspace, WAIT_SECONDS) as connection:
            migrate(connection, workspace.published)
            connection.begin()
            if isinstance(workspace, PastWorkspace):
                connection.execute(_AS_AT.format(**workspace.moment._asdict())).fetchall()
            yield Database(connection, workspace.packs)
            connection.commit()


def _create(workspace: Workspace) -> None:
    """DuckDB writes a new file's header in place, and can never open one that a kill or a full disk cut short."""
    if any(sign in str(workspace.database) for sign in "?\\"):
        raise EpitideError(f"DuckDB cannot keep a store in {workspace.root}. Choose a path without ? or \\ in it.")
    if any(workspace.packs.glob("*.parquet")):
        raise EpitideError(
            f"{workspace.database} is missing, but its packs are there. Put it back, or restore a backup. "
            f"To start afresh, move {workspace.packs} away too."
        )
    with scratch_folder(workspace) as folder:
        fresh = Workspace(folder)
        fresh.private.mkdir()
        try:
            duckdb.connect(fresh.database, config={**OFFLINE, "storage_compatibility_version": STORAGE_VERSION}).close()
        except duckdb.IOException as error:
            raise EpitideError(f"The store cannot be opened. {error}") from None
        move_into_place(fresh.database, workspace.database)


def copy_store(workspace: Workspace, copy: Workspace) -> None:
    """DuckDB makes the copy, between two of a run's transactions. Copying its file could catch one half written."""
    with open_store(workspace) as db:
        _copy_database(db, copy)
        for file in db.pack_files():
            check_pack(workspace.packs / file)
            copy.packs.mkdir(exist_ok=True)
            shutil.copy2(workspace.packs / file, copy.packs)


def _copy_database(db: Database, copy: Workspace) -> None:
    copy.private.mkdir(parents=True, exist_ok=True)
    db.execute("COMMIT")  # A database cannot be detached inside the transaction that wrote to it.
    db.execute(f"ATTACH {_quoted(copy.database)} AS duplicate (STORAGE_VERSION '{STORAGE_VERSION}')")
    try:
        db.execute("COPY FROM DATABASE store TO duplicate")
        db.execute("CHECKPOINT duplicate")
    finally:
        db.execute("DETACH duplicate")
    db.execute("BEGIN")


def shrink_store(workspace: Workspace) -> None:
    """DuckDB reuses a file's free blocks, but seldom gives them back. A mostly free file is replaced by a copy."""
    with _locked(workspace), scratch_folder(workspace) as folder:
        with open_store(workspace) as db:
            [(used, free)] = db.rows(
                "SELECT used_blocks * block_size, free_blocks * block_size FROM pragma_database_size()"
                " WHERE database_name = 'store'"
            )
            if free < max(used, _LEAST_BYTES_TO_FREE):
                return
            _copy_database(db, copy := Workspace(folder))
        # A log that is left belongs to the old file.
        if not Path(f"{workspace.database}.wal").exists():
            shutil.copymode(workspace.database, copy.database)
            move_into_place(copy.database, workspace.database)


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
    while True:
        try:
            engine.execute(f"ATTACH {_quoted(workspace.database)} AS store (TYPE duckdb)").fetchall()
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
