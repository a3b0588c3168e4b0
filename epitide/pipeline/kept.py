"""A source's last delivery, as a conditional request needs it."""

from epitide.sources.fetching.conditions import CachedCopy, Validators
from epitide.storage.deliveries import Delivery
from epitide.workspace import Workspace


def kept_copy(workspace: Workspace, last: Delivery) -> CachedCopy:
    return CachedCopy(workspace.root / last.path, last.sha256, Validators(last.request, last.etag, last.last_modified))
