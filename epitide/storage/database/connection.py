"""Short, locked, all-or-nothing connections to the workspace's private database."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import duckdb

from epitide.storage.database.engines import connect
from epitide.storage.database.migrate import migrate
from epitide.storage.files import move_into_place, scratch_folder
from epitide.storage.locks import hold
from epitide.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

WAIT_SECONDS = 60.0


def utc_now() -> dt.datetime:
    """Without a zone, as the store keeps timestamps."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


class Database:
    """One transaction. Values reach SQL only as `$name` parameters."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def rows(self, sql: str, **parameters: Any) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql, parameters or None).fetchall()

    def execute(self, sql: str, **parameters: Any) -> None:
        self.rows(sql, **parameters)

    def value(self, sql: str, **parameters: Any) -> Any:
        rows = self.rows(sql, **parameters)
        return rows[0][0] if rows else None

    def records(self, sql: str, **parameters: Any) -> list[dict[str, Any]]:
        rows = self.rows(sql, **parameters)
        names = [column[0] for column in self._connection.description]
        return [dict(zip(names, row, strict=True)) for row in rows]

    def table(self, sql: str, **parameters: Any) -> pd.DataFrame:
        result = self._connection.sql(sql, params=parameters or None).to_arrow_table()
        table: pd.DataFrame = result.to_pandas(date_as_object=False)
        return table.astype(dict.fromkeys(table.select_dtypes("datetime").columns, "datetime64[s]"))

    @contextmanager
    def view(self, name: str, table: pd.DataFrame) -> Iterator[None]:
        """Let SQL read a DataFrame under `name`. NaN arrives as null."""
        import pyarrow

        self._connection.register(name, pyarrow.Table.from_pandas(table, preserve_index=False))
        yield
        self._connection.unregister(name)

    def append(self, name: str, table: pd.DataFrame) -> None:
        if len(table):
            with self.view("appended", table):
                self.execute(f"INSERT INTO {name} BY NAME FROM appended")

    def insert(self, name: str, **values: Any) -> None:
        placeholders = ", ".join(f"${column}" for column in values)
        self.execute(f"INSERT INTO {name} ({', '.join(values)}) VALUES ({placeholders})", **values)

    def next_number(self, name: str, column: str) -> int:
        return int(self.value(f"SELECT coalesce(max({column}), 0) + 1 FROM {name}"))


def ledger_marks(db: Database) -> list[int]:
    """Numbers of which at least one rises whenever something is stored that a run would use."""
    ledgers = {"runs": "run", "deliveries": "delivery", "models": "saved", "batches": "batch", "tunings": "tuning"}
    return [db.next_number(name, column) for name, column in ledgers.items()]


@contextmanager
def open_store(workspace: Workspace) -> Iterator[Database]:
    """Open the store, creating or migrating it if needed. The block commits as a whole, or not at all."""
    with hold(workspace.private / "store.lock", WAIT_SECONDS, "another Epitide process is using the store"):
        if not any(workspace.private.glob(f"{workspace.database.name}*")):
            _create(workspace)
        with connect(workspace, WAIT_SECONDS) as connection:
            migrate(connection)
            connection.begin()
            yield Database(connection)
            connection.commit()


def _create(workspace: Workspace) -> None:
    """DuckDB writes a new file's header in place, and can never open one that a kill or a full disk cut short."""
    with scratch_folder(workspace) as folder:
        fresh = Workspace(folder)
        fresh.private.mkdir()
        with connect(fresh, WAIT_SECONDS):
            pass
        move_into_place(fresh.database, workspace.database)
