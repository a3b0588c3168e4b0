"""Adding one source to a workspace."""

import datetime as dt
import logging
import tempfile
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from epitide import progress
from epitide.config.base import parse_settings
from epitide.config.catalog import load_catalog
from epitide.config.file import ConfigDraft
from epitide.config.sources import FileSettings, SourceSettings
from epitide.errors import EpitideError
from epitide.operations.setup.declaring import stored_location
from epitide.pipeline.ingest import IngestOutcome, ingest_source, reporting_failures
from epitide.pipeline.reading import read_file
from epitide.sources.fetch import fetch
from epitide.sources.fetching.addresses import is_url
from epitide.sources.proposal import Proposal, propose
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import last_delivery
from epitide.storage.files import safe_name
from epitide.storage.locks import run_lock
from epitide.storage.regions import read_regions
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)


def look_at(workspace: Workspace, settings: Mapping[str, Any]) -> Proposal:
    """Read a file without declaring it. Nothing is written to the workspace, which need not exist."""
    location = stored_location(workspace, settings["location"])
    file = parse_settings(FileSettings, {**settings, "location": location}, "These options do not describe a file")
    with tempfile.TemporaryDirectory(prefix="epitide-") as scratch:
        return propose(file, fetch(file, workspace.root, Path(scratch)).path)


def add_source(workspace: Workspace, name: str | None, settings: Mapping[str, Any]) -> IngestOutcome:
    """Ingest the source, and declare it in the config only if that succeeds."""
    parse_settings(SourceSettings, settings, "These options do not describe a source (see `epitide add --help`)")
    settings = {**settings, "location": stored_location(workspace, settings["location"])}
    # The config is read under the lock, or another `add` could save its own in the meantime.
    with run_lock(workspace), progress.step("Reading the source"):
        draft = ConfigDraft(workspace.config_file)
        declared = draft.config().sources
        name = name or _name_for(workspace, declared, SourceSettings.model_validate(settings))
        draft.declare("sources", name, settings)
        load_catalog(draft.config())
        drafted = Workspace(workspace.root, draft.config())
        outcome = ingest_source(drafted, name, drafted.today())
        with reporting_failures([outcome]):
            if not outcome.error:
                draft.save()
                if declared.get(name, drafted.config.sources[name]) != drafted.config.sources[name]:
                    logger.warning("This replaces the earlier declaration of '%s'. To have both, use --name.", name)
            return outcome


def _name_for(workspace: Workspace, declared: Mapping[str, SourceSettings], new: SourceSettings) -> str:
    """The name of the source that it corrects, or else a free one after the file's."""
    for name, old in declared.items():
        if old.location == new.location and _corrects(workspace, name, old, new):
            return name
    path = urlsplit(new.location).path if is_url(new.location) else new.location
    stem = safe_name(PurePosixPath(path).name.split(".")[0])
    return next(name for name in chain([stem], (f"{stem}-{copy}" for copy in count(2))) if name not in declared)


def _corrects(workspace: Workspace, name: str, old: SourceSettings, new: SourceSettings) -> bool:
    """One file can feed several sources, each with other signals or other regions."""
    if new.region_name not in (None, old.region_name) or (old.signals and old.signals.keys().isdisjoint(new.signals)):
        return False
    if old.where == new.where:
        return True
    if not old.signals.keys() <= new.signals.keys():
        return False
    with open_store(workspace) as db:
        last, regions = last_delivery(db, name, dt.date.max), read_regions(db, [name])["region"]
    try:
        return last is None or bool(regions.isin(read_file(new, workspace.root / last.path).regions["region"]).all())
    except (EpitideError, OSError):
        return False
