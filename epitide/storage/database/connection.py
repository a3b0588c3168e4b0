"""Short, locked, all-or-nothing connections to the workspace's private database."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import duckdb

from epitide.storage.database.opening import connect, migrate
from epitide.storage.files import move_into_place, scratch_folder
from epitide.storage.locks import hold
from epitide.workspace import PastWorkspace, Workspace

if TYPE_CHECKING:
    import pandas as pd

WAIT_SECONDS = 60.0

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


def utc_now() -> dt.datetime:
    """Without a zone, as the store keeps timestamps."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


def _parameters(sql: str, row: Any, named: dict[str, Any]) -> dict[str, Any] | None:
    values = {name: getattr(row, name) for name in re.findall(r"\$(\w+)", sql) if row and name not in named} | named
    return {name: list(one) if isinstance(one, Set | Mapping) else one for name, one in values.items()} or None


class Database:
    """One transaction. Values reach SQL only as `$name` parameters.

    Each is a keyword, or else the field of that name in `row`. A set, or a mapping's keys, arrives as a list.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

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

    @property
    def last_delivery(self) -> int:
        """Stamped on whatever is derived from the data, so that a correction can find it."""
        return self.next_number("deliveries", "delivery") - 1


def ledger_marks(db: Database) -> list[int]:
    """Numbers of which at least one rises whenever something is stored that a run would use."""
    ledgers = {"runs": "run", "deliveries": "delivery", "requests": "request", "tunings": "tuning"}
    return [db.next_number(name, column) for name, column in ledgers.items()]


@contextmanager
def open_store(workspace: Workspace) -> Iterator[Database]:
    """Open the store, creating or migrating it if needed. The block commits as a whole, or not at all."""
    with hold(workspace.private / "store.lock", WAIT_SECONDS, "another Epitide process is using the store"):
        if not any(workspace.private.glob(f"{workspace.database.name}*")):
            _create(workspace)
        with connect(workspace, WAIT_SECONDS) as connection:
            migrate(connection, workspace.published)
            connection.begin()
            if isinstance(workspace, PastWorkspace):
                connection.execute(_AS_AT.format(**workspace.moment._asdict())).fetchall()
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


def copy_store(workspace: Workspace, copy: Workspace) -> None:
    """DuckDB makes the copy, between two of a run's transactions. Copying its file could catch one half written."""
    copy.private.mkdir(parents=True, exist_ok=True)
    path = str(copy.database).replace("'", "''")  # ATTACH takes no parameter.
    with open_store(workspace) as db:
        db.execute("COMMIT")  # A database cannot be detached inside the transaction that wrote to it.
        db.execute(f"ATTACH '{path}' AS duplicate")
        try:
            db.execute(f"COPY FROM DATABASE {workspace.database.stem} TO duplicate")
            db.execute("CHECKPOINT duplicate")
        finally:
            db.execute("DETACH duplicate")
        db.execute("BEGIN")
