"""Copying a source's file, byte for byte, from a URL, a local path or a mirror."""

import hashlib
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Final
from urllib.parse import quote, unquote, urlsplit

import httpx

from epitide import __version__
from epitide.config.sources import SourceSettings
from epitide.errors import InputError, SourceUnavailableError

_TIMEOUT: Final = httpx.Timeout(60, connect=15)
_SCHEME: Final = re.compile(r"([a-z][a-z0-9+.-]*)://", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Fetched:
    """`path` is the copy, `file_name` the publisher's name for it, and `location` its origin, safe to show."""

    path: Path
    file_name: str
    location: str
    sha256: str
    size: int


class _AbsentError(SourceUnavailableError):
    """The place was reached, and has no such file."""


def fetch(source: SourceSettings, workspace_root: Path, scratch_dir: Path) -> Fetched:
    """Copy the file into `scratch_dir`. With mirrors, the first that has it is used, and `location` never is.

    A local file that does not exist, or a file that no mirror holds, is an `InputError`; any other failure is a
    `SourceUnavailableError`.
    """
    file_name = _file_name(source.location)
    places = [_in_mirror(mirror, file_name) for mirror in source.mirrors] or [source.location]
    failures: list[SourceUnavailableError] = []
    for place in places:
        try:
            return _copy(place if is_url(place) else workspace_root / Path(place).expanduser(), file_name, scratch_dir)
        except SourceUnavailableError as failure:
            failures.append(failure)

    reasons = "; ".join(map(str, failures))
    if all(isinstance(failure, _AbsentError) for failure in failures):
        if source.mirrors:
            raise InputError(f"No mirror holds {file_name}: {reasons}. Add the file to one, or correct `mirrors`.")
        if not is_url(source.location):
            raise InputError(f"{reasons}. Check the path; in the config, a relative one starts at the workspace.")
    raise SourceUnavailableError(f"Could not fetch {file_name}: {reasons}. Check the address, or try again later.")


def is_url(location: str) -> bool:
    return _SCHEME.match(location) is not None


def safe_location(location: str) -> str:
    """Return a location without the parts of a URL that can hold a secret: user, password, query and fragment."""
    if not (scheme := _SCHEME.match(location)):
        return location
    # A password with an unescaped "/", "?" or "#" ends only at its "@".
    address = re.sub(r"^(?:[^/?#]*|[^/?#:\[]*:(?!\d+[/?#])[^@]*)@", "", location[scheme.end() :])
    return scheme.group() + re.split(r"[?#]", address)[0]


def _file_name(location: str) -> str:
    if not is_url(location):
        return Path(location).name
    name = PurePosixPath(unquote(urlsplit(_checked(location)).path)).name
    return name if name.strip(".") and name.isprintable() else "download"


def _checked(url: str) -> str:
    try:
        usable = urlsplit(url).hostname and httpx.URL(url).scheme in ("http", "https")
    except (ValueError, httpx.InvalidURL):
        usable = False
    if not usable:
        raise InputError(f"{safe_location(url)} is not a valid address. Give an http:// or https:// URL, or a path.")
    return url


def _in_mirror(mirror: str, file_name: str) -> str:
    if not is_url(mirror):
        return str(Path(mirror) / file_name)
    base = urlsplit(_checked(mirror))
    return base._replace(path=f"{base.path.rstrip('/')}/{quote(file_name)}").geturl()


def _copy(place: str | Path, file_name: str, scratch_dir: Path) -> Fetched:
    scratch_dir.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=scratch_dir, prefix="delivery-", delete=False) as copy:
        path = Path(copy.name)
        try:
            if isinstance(place, Path):
                _read_file(place, copy)
            else:
                _download(place, copy)
        except BaseException:
            path.unlink()
            raise
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return Fetched(path, file_name, safe_location(str(place)), sha256, path.stat().st_size)


def _read_file(path: Path, copy: IO[bytes]) -> None:
    try:
        with path.open("rb") as file:
            shutil.copyfileobj(file, copy)
    except (FileNotFoundError, NotADirectoryError):
        raise _AbsentError(f"{path} does not exist") from None
    except IsADirectoryError:
        raise _AbsentError(f"{path} is a folder, not a file") from None
    except OSError as error:
        raise SourceUnavailableError(f"{path} could not be copied ({error.strerror})") from None


def _download(url: str, copy: IO[bytes]) -> None:
    shown = safe_location(url)
    headers = {"User-Agent": f"epitide/{__version__}"}
    try:
        with httpx.stream("GET", url, headers=headers, timeout=_TIMEOUT, follow_redirects=True) as response:
            if not response.is_success:
                failure = _AbsentError if response.status_code in (404, 410) else SourceUnavailableError
                raise failure(f"{shown} answered {response.status_code} {response.reason_phrase}")
            for chunk in response.iter_bytes():
                copy.write(chunk)
    except httpx.TimeoutException:
        raise SourceUnavailableError(f"{shown} did not answer in time") from None
    except httpx.HTTPError as error:
        raise SourceUnavailableError(f"the request to {shown} failed ({error})") from None
