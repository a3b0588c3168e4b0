"""Fetching a source. It stands apart from `ingest`, because a run with nothing new must not load pandas."""

from pathlib import Path

from epitide.config.sources import SourceSettings
from epitide.sources.fetch import Fetched, fetch
from epitide.sources.fetching.client import CachedCopy, Validators
from epitide.storage.deliveries import Delivery
from epitide.workspace import Workspace


def fetch_again(workspace: Workspace, source: SourceSettings, last: Delivery | None, scratch: Path) -> Fetched:
    """By a conditional request, if there is a last delivery to compare with."""
    if last is None:
        return fetch(source, workspace.root, scratch)
    copy = CachedCopy(workspace.root / last.path, last.sha256, Validators(last.request, last.etag, last.last_modified))
    return fetch(source, workspace.root, scratch, copy)
