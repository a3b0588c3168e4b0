"""Copying a source's file, byte for byte, from a URL, a local path, a mirror, a database or a plugin."""

import tempfile
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import IO, Final

import httpx

from epitide.config.fetching import FetchSettings
from epitide.errors import InputError, SourceUnavailableError, suggest
from epitide.sources.fetching import client
from epitide.sources.fetching.addresses import checked, file_name_of, in_mirror, is_dhis2, is_url, safe_location
from epitide.sources.fetching.paging import download_pages

_CHUNK_BYTES: Final = 1 << 20

ENTRY_POINT_GROUP: Final = "epitide.sources"
PLUGIN_PREFIX: Final = "plugin:"


class NotInMirrorError(InputError):
    """Every mirror answered, and none has the file."""


@dataclass(frozen=True, slots=True)
class Fetched:
    """`path` is the copy, `file_name` the publisher's name for it, and `location` its origin, safe to show.

    `fault` says why a paged feed is incomplete. Such a copy is evidence, and must not be read as data.
    """

    path: Path
    file_name: str
    location: str
    sha256: str
    size: int
    validators: client.Validators
    fault: str | None


def fetch(
    source: FetchSettings, workspace_root: Path, scratch_dir: Path, cached: client.CachedCopy | None = None
) -> Fetched:
    """Copy the file into `scratch_dir`. With mirrors, the first that has it is used, and `location` never is.

    `cached` is copied instead if the server says that it is current. A local file that does not exist, a file that no
    mirror holds and one over a limit are an `InputError`; any other failure is a `SourceUnavailableError`.
    """
    if is_plugin(source.location) or source.query:
        return _copy(source, source.location, "table.parquet", scratch_dir, None, workspace_root)
    file_name = source.mirror_file or file_name_of(source.location)
    places = [in_mirror(mirror, file_name) for mirror in source.mirrors] or [source.location]
    failures: list[SourceUnavailableError] = []
    for place in places:
        resolved = checked(place) if is_url(place) else workspace_root / Path(place).expanduser()
        try:
            return _copy(source, resolved, file_name, scratch_dir, cached, workspace_root)
        except SourceUnavailableError as failure:
            failures.append(failure)

    reasons = "; ".join(map(str, failures))
    if all(isinstance(failure, client.AbsentError) for failure in failures):
        if source.mirrors:
            raise NotInMirrorError(
                f"No mirror holds {file_name}: {reasons}. Add the file to one, or correct `mirrors`."
            )
        if not is_url(source.location):
            raise InputError(f"{reasons}. Check the path; in the config, a relative one starts at the workspace.")
    raise SourceUnavailableError(f"Could not fetch {file_name}: {reasons}. Check the address, or try again later.")


def _copy(
    source: FetchSettings,
    place: str | Path,
    file_name: str,
    scratch_dir: Path,
    cached: client.CachedCopy | None,
    workspace_root: Path,
) -> Fetched:
    validators, fault = client.Validators(), None
    scratch_dir.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=scratch_dir, prefix="delivery-", delete=False) as copy:
        path = Path(copy.name)
        try:
            if isinstance(place, Path):
                _read_file(source, place, copy)
            elif source.query:
                from epitide.sources.fetching.databases import write_query  # A run without a database stays light.

                write_query(source, source.query, workspace_root, copy)
            elif is_plugin(place):
                _write_plugin_table(place, copy)
            elif (source.paging or is_dhis2(place)) and not source.mirrors:
                file_name = f"{Path(file_name).stem}.zip"
                with closing(client.Client(source, place)) as session:
                    fault = download_pages(session, source, source.paging, copy)
            else:
                validators = _download(source, place, copy, cached)
        except BaseException:
            path.unlink()
            raise
    sha256, size = client.sha256_of(path), path.stat().st_size
    return Fetched(path, file_name, safe_location(str(place)), sha256, size, validators, fault)


def _read_file(source: FetchSettings, path: Path, copy: IO[bytes]) -> None:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            while chunk := file.read(_CHUNK_BYTES):
                client.check_size(max(size, copy.tell() + len(chunk)), source.limits, str(path))
                copy.write(chunk)
    except (FileNotFoundError, NotADirectoryError):
        raise client.AbsentError(f"{path} does not exist") from None
    except IsADirectoryError:
        raise client.AbsentError(f"{path} is a folder, not a file") from None
    except OSError as error:
        raise SourceUnavailableError(f"{path} could not be copied ({error.strerror})") from None


def _download(source: FetchSettings, url: str, copy: IO[bytes], cached: client.CachedCopy | None) -> client.Validators:
    with closing(client.Client(source, url)) as session:
        conditions = client.conditions_for(cached, url, source) if cached else None
        response = session.download(httpx.URL(url), copy, conditions)
    if cached and response.status_code == httpx.codes.NOT_MODIFIED:
        _read_file(source, cached.path, copy)
        return cached.validators
    return client.validators_of(response, url, source)


def is_plugin(location: str) -> bool:
    return location.startswith(PLUGIN_PREFIX)


def _write_plugin_table(location: str, copy: IO[bytes]) -> None:
    """A plugin is a function that returns a DataFrame. That is kept as Parquet, and read like any other delivery."""
    name, installed = location.removeprefix(PLUGIN_PREFIX), entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise InputError(f"No installed package provides the source '{name}'. {suggest(name, installed.names)}")
    try:
        content = installed[name].load()().to_parquet()
    except Exception as error:  # Someone else's code must not stop the other sources.
        raise SourceUnavailableError(f"{location} failed ({type(error).__name__}: {error})") from error
    copy.write(content)
