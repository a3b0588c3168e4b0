"""Where Optuna keeps a search's trials: a journal file, or a database that several machines share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from sqlalchemy import URL, make_url
from sqlalchemy.exc import SQLAlchemyError

from epitide.errors import EpitideError, InputError
from epitide.storage.files import safe_name


@dataclass(frozen=True)
class TrialStore:
    """Without a `url`, each model has a journal in `folder`. A URL can hold a password, so no message repeats it."""

    folder: Path
    url: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.url:
            _parse(self.url)

    @contextmanager
    def open(self, model: str) -> Iterator[BaseStorage]:
        with _database(_parse(self.url)) if self.url else _journal(self.folder, model) as storage:
            yield storage


@contextmanager
def _journal(folder: Path, model: str) -> Iterator[BaseStorage]:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{safe_name(model)}.journal"
    try:
        storage = JournalStorage(JournalFileBackend(str(path)))
    except (ValueError, KeyError):
        raise EpitideError(f"{path} is damaged. Delete it to search afresh; accepted settings are kept.") from None
    yield storage


@contextmanager
def _database(url: URL) -> Iterator[BaseStorage]:
    try:
        # A trial can outlast the server's patience with an idle connection.
        storage = RDBStorage(url.render_as_string(hide_password=False), engine_kwargs={"pool_pre_ping": True})
    except (SQLAlchemyError, StorageInternalError, ImportError, RuntimeError) as error:
        raise _unusable(url, error) from None
    try:
        yield storage
    except (SQLAlchemyError, StorageInternalError) as error:
        raise _unusable(url, error) from None
    finally:
        storage.remove_session()
        storage.engine.dispose()


def _parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (SQLAlchemyError, ValueError):
        url = None
    # A bare @ in a password pushes the rest of it into the parts that a driver's errors quote.
    if url is None or (url.password and text.count("@") > 1):
        raise InputError(
            "The storage is not a database URL such as postgresql+psycopg://user:password@host/database or "
            "sqlite:///trials.db. Write an @ in a password as %40."
        )
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise InputError("A database in memory cannot keep trials. Name a file, as in sqlite:///trials.db.")
    return url


def _unusable(url: URL, error: Exception) -> EpitideError:
    cause = str(error.__cause__ or error).partition("\n")[0]
    for secret in filter(None, [url.password, *url.normalized_query.get("password", ())]):
        cause = cause.replace(secret, "***")
    return EpitideError(
        f"The {url.get_backend_name()} database for trials cannot be used: {cause}\n"
        "Check its URL and that its driver is installed, then run the command again to resume."
    )
