"""Adding one source to a workspace."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epitide import progress
from epitide.config.base import parse_settings
from epitide.config.catalog import load_catalog
from epitide.config.sources import FileSettings, SourceSettings
from epitide.operations.setup.declaring import draft_source, stored_location
from epitide.pipeline.ingest import IngestOutcome, ingest_source, reporting_failures
from epitide.sources.fetch import fetch
from epitide.sources.proposal import Proposal, propose
from epitide.storage.locks import run_lock
from epitide.workspace import Workspace


def look_at(workspace: Workspace, settings: Mapping[str, Any]) -> Proposal:
    """Read a file without declaring it. Nothing is written to the workspace, which need not exist."""
    location = stored_location(workspace, settings["location"])
    file = parse_settings(FileSettings, {**settings, "location": location}, "These options do not describe a file")
    with tempfile.TemporaryDirectory(prefix="epitide-") as scratch:
        return propose(file, fetch(file, workspace.root, Path(scratch)).path)


def add_source(workspace: Workspace, name: str | None, settings: Mapping[str, Any]) -> IngestOutcome:
    """Ingest the source, and declare it in the config only if that succeeds."""
    parse_settings(SourceSettings, settings, "These options do not describe a source (see `epitide add --help`)")
    name, draft = draft_source(workspace, name, settings)
    load_catalog(draft.config())
    drafted = Workspace(workspace.root, draft.config())
    with run_lock(drafted), progress.step("Reading the source"):
        outcome = ingest_source(drafted, name, drafted.today())
        with reporting_failures([outcome]):
            if not outcome.error:
                draft.save()
            return outcome
