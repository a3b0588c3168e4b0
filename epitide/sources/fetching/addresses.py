"""A source's address and its credentials: which host may receive them, and what of the address may be shown."""

import base64
import os
import re
from pathlib import Path, PurePosixPath
from typing import Final
from urllib.parse import quote, unquote, urlsplit

import httpx

from epitide.config.fetching import FetchSettings
from epitide.errors import InputError

_SCHEME: Final = re.compile(r"([a-z][a-z0-9+.-]*)://", re.IGNORECASE)
_DHIS2_ANALYTICS: Final = re.compile(r"https?://[^?#]+/api/(\d+/)?analytics(\.json)?\?(.*&)?dimension=")


def is_url(location: str) -> bool:
    return _SCHEME.match(location) is not None


def is_dhis2(location: str) -> bool:
    return _DHIS2_ANALYTICS.match(location) is not None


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
        raise InputError(
            f"{safe_location(url)} is not a valid address. Give an http:// or https:// URL, or a path. "
            "A database also needs `query` (--query)."
        )
    return url


def in_mirror(mirror: str, file_name: str) -> str:
    if not is_url(mirror):
        return str(Path(mirror) / file_name)
    base = urlsplit(checked(mirror))
    return base._replace(path=f"{base.path.rstrip('/')}/{quote(file_name)}").geturl()


def credentials_for(url: httpx.URL, source: FetchSettings) -> dict[str, str]:
    """The source's own headers if `url` is on the server that `location` names, and otherwise none."""
    if source.mirrors or not _same_server(home := httpx.URL(source.location), url):
        return {}
    headers = httpx.Headers(source.headers)
    if home.userinfo:
        headers["Authorization"] = "Basic " + base64.b64encode(f"{home.username}:{home.password}".encode()).decode()
    if token := token_of(source):
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"The token in {source.token_env} is not one line of ASCII text. Set it again.")
        is_bare = source.token_header.lower() == "authorization" and " " not in token
        scheme = "ApiToken" if is_dhis2(source.location) or token.startswith("d2pat_") else "Bearer"
        headers[source.token_header] = f"{scheme} {token}" if is_bare else token
    return dict(headers)


def advice_on_refusal(source: FetchSettings) -> str:
    if source.token_env is None or source.mirrors:
        return "it may need a token (see `token_env`)"
    return f"check the token in {source.token_env}" if token_of(source) else f"{source.token_env} is not set"


def token_of(source: FetchSettings) -> str:
    return os.environ.get(source.token_env, "").strip() if source.token_env else ""


def _same_server(home: httpx.URL, url: httpx.URL) -> bool:
    """A move from HTTP to HTTPS on the standard ports stays on the server; the reverse would expose the token."""
    upgraded = url.scheme == "https" and url.port is None
    return (url.host, url.port) == (home.host, home.port) and (url.scheme == home.scheme or upgraded)
