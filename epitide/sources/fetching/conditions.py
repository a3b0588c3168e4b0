"""Conditional requests: asking a server for a file only if it differs from the cached copy."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import httpx

from epitide.config.fetching import FetchSettings
from epitide.sources.fetching.client import http_date


@dataclass(frozen=True, slots=True)
class Validators:
    """A server's marks for one version of a file. `request` is a digest of what was asked for."""

    request: str | None = None
    etag: str | None = None
    last_modified: str | None = None


@dataclass(frozen=True, slots=True)
class CachedCopy:
    """The copy of a source's last accepted delivery."""

    path: Path
    sha256: str
    validators: Validators


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def validators_of(response: httpx.Response, url: str, source: FetchSettings) -> Validators:
    etag, modified = response.headers.get("ETag", ""), response.headers.get("Last-Modified", "")
    changed_at, sent_at = http_date(modified), http_date(response.headers.get("Date", ""))
    # The header counts whole seconds, so it cannot tell apart two versions written in the second of the request.
    is_settled = changed_at is not None and sent_at is not None and changed_at < sent_at and modified.isascii()
    return Validators(
        _request(url, source), etag if etag and etag.isascii() else None, modified if is_settled else None
    )


def conditions_for(cached: CachedCopy, url: str, source: FetchSettings) -> dict[str, str]:
    """No conditions are set if the address has changed, or if the copy that would stand in is gone or damaged."""
    marks = cached.validators
    if marks.request != _request(url, source) or not (marks.etag or marks.last_modified):
        return {}
    if not cached.path.is_file() or sha256_of(cached.path) != cached.sha256:
        return {}
    return {"If-None-Match": marks.etag} if marks.etag else {"If-Modified-Since": str(marks.last_modified)}


def _request(url: str, source: FetchSettings) -> str:
    return hashlib.sha256(repr((url, sorted(source.headers.items()))).encode()).hexdigest()[:16]
