"""Running a source's query without the right to write, and keeping its rows as a Parquet file of text."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import IO, Any, Final, Protocol

import duckdb
import pyarrow as pa
import pyarrow.parquet
import sqlalchemy

from epitide.config.fetching import FetchSettings
from epitide.errors import InputError, SourceUnavailableError
from epitide.sources.fetching.addresses import is_url, safe_location, token_of
from epitide.sources.fetching.client import check_size
from epitide.sources.fetching.secrets import without_secrets
from epitide.sources.formats.table import cell_text, database_engine

_BATCH_ROWS: Final = 50_000
_QUOTES_AND_COMMENTS: Final = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_ONE_QUERY: Final = re.compile(r"[\s(]*(select|with|from|table|values)\b[^;]*[;\s]*", re.IGNORECASE)
_FILE_DIALECTS: Final = ("sqlite", "duckdb")


class _Rows(Protocol):
    def fetchmany(self, size: int, /) -> Sequence[Sequence[Any]]: ...


def write_query(source: FetchSettings, query: str, workspace_root: Path, into: IO[bytes]) -> None:
    if not _ONE_QUERY.fullmatch(_QUOTES_AND_COMMENTS.sub(" ", query)):
        raise InputError("`query` (--query) must be one SELECT statement, because Epitide only reads a database.")
    url, shown = _url(source, workspace_root), safe_location(source.location)
    run = _from_duckdb if url.get_backend_name() == "duckdb" else _from_sqlalchemy
    try:
        with run(url, query.strip().rstrip(";"), source) as (names, rows):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"The query gives two columns named '{repeated[0]}'. Rename one with AS.")
            with pyarrow.parquet.ParquetWriter(into, pa.schema([(name, pa.string()) for name in names])) as writer:
                while batch := rows.fetchmany(_BATCH_ROWS):
                    columns = [[_text(value) for value in column] for column in zip(*batch, strict=True)]
                    writer.write_table(pa.table(columns, schema=writer.schema))
                    check_size(into.tell(), source.limits, shown)
    except (sqlalchemy.exc.SQLAlchemyError, duckdb.Error) as error:
        reason = without_secrets(" ".join(str(getattr(error, "orig", None) or error).split())[:400], source)
        unset = f" {source.token_env} is not set." if source.token_env and not token_of(source) else ""
        raise SourceUnavailableError(f"The query of {shown} failed: {reason}{unset}") from None


def _text(value: object) -> str:
    return cell_text(float(value) if isinstance(value, Decimal) else value)


def _url(source: FetchSettings, workspace_root: Path) -> sqlalchemy.URL:
    if not is_url(source.location):
        return _file_url(source.location, workspace_root)
    try:
        url = sqlalchemy.make_url(source.location)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        example = "postgresql://reader@host/database"
        raise InputError(f"{safe_location(source.location)} is not a database URL such as {example}.") from None
    if url.get_backend_name() in _FILE_DIALECTS:
        return _file_url(url.database or "", workspace_root)
    if url.password or "password" in url.query:
        raise InputError(
            "The database URL holds a password, which would be kept in the config. Put it in an environment "
            "variable, and name that with `token_env` (--password-env)."
        )
    driver = "postgresql+psycopg" if url.drivername in ("postgres", "postgresql") else None
    return url.set(drivername=driver, password=token_of(source) or None)


def _file_url(location: str, workspace_root: Path) -> sqlalchemy.URL:
    path = (workspace_root / Path(location).expanduser()).absolute()
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"The database {path} cannot be opened ({error.strerror}). Check the path.") from None
    if (engine := database_engine(head)) == "sqlite":
        return sqlalchemy.URL.create("sqlite", database=path.as_uri(), query={"mode": "ro", "uri": "true"})
    if engine == "duckdb":
        return sqlalchemy.URL.create("duckdb", database=str(path))
    raise InputError(f"{path} is neither a SQLite nor a DuckDB database. Other files are read without `query`.")


@contextmanager
def _from_duckdb(url: sqlalchemy.URL, query: str, _source: FetchSettings) -> Iterator[tuple[list[str], _Rows]]:
    """SQLAlchemy has no dialect of its own for DuckDB."""
    with closing(duckdb.connect(str(url.database), read_only=True)) as connection:
        rows = connection.execute(query)
        yield [column[0] for column in rows.description], rows


@contextmanager
def _from_sqlalchemy(url: sqlalchemy.URL, query: str, source: FetchSettings) -> Iterator[tuple[list[str], _Rows]]:
    """The transaction is read-only where the database has such a thing, and is never committed."""
    dialect, limits = url.get_backend_name(), source.limits
    timeout = {"connect_timeout": max(round(limits.silence_seconds), 2)} if dialect == "postgresql" else {}
    try:
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=timeout)
    except (ImportError, sqlalchemy.exc.NoSuchModuleError) as error:
        raise InputError(f"There is no driver for {url.drivername}:// ({error}). Install it beside Epitide.") from None
    with ExitStack() as stack:
        connection = stack.enter_context(engine.connect())
        if dialect in ("postgresql", "mysql", "mariadb", "oracle"):
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        if dialect == "postgresql":
            connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(limits.minutes * 60_000)}")
        # Without parameters, a % or a colon in the query is left as it is.
        options = {"no_parameters": True, "stream_results": True}
        rows = stack.enter_context(connection.exec_driver_sql(query, execution_options=options))
        yield list(rows.keys()), rows
