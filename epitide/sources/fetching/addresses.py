"""Telling URLs from paths, checking them, and showing them without their secrets."""

import re
from pathlib import Path, PurePosixPath
from typing import Final
from urllib.parse import quote, unquote, urlsplit

import httpx

from epitide.errors import InputError

_SCHEME: Final = re.compile(r"([a-z][a-z0-9+.-]*)://", re.IGNORECASE)


def is_url(location: str) -> bool:
    return _SCHEME.match(location) is not None


def safe_location(location: str) -> str:
    """Return a location without the parts of a URL that can hold a secret: user, password, query and fragment."""
    if not (scheme := _SCHEME.match(location)):
        return location
    # A password with an unescaped "/", "?" or "#" ends only at its "@".
    address = re.sub(r"^(?:[^/?#]*|[^/?#:\[]*:(?!\d+[/?#])[^@]*)@", "", location[scheme.end() :])
    return scheme.group() + re.split(r"[?#]", address)[0]


def file_name_of(location: str) -> str:
    if not is_url(location):
        return Path(location).name
    name = PurePosixPath(unquote(urlsplit(checked(location)).path)).name
    return name if name.strip(".") and name.isprintable() else "download"


def checked(url: str) -> str:
    try:
        usable = urlsplit(url).hostname and httpx.URL(url).scheme in ("http", "https")
    except (ValueError, httpx.InvalidURL):
        usable = False
    if not usable:
        raise InputError(f"{safe_location(url)} is not a valid address. Give an http:// or https:// URL, or a path.")
    return url


def in_mirror(mirror: str, file_name: str) -> str:
    if not is_url(mirror):
        return str(Path(mirror) / file_name)
    base = urlsplit(checked(mirror))
    return base._replace(path=f"{base.path.rstrip('/')}/{quote(file_name)}").geturl()
