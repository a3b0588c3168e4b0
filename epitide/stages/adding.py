"""Adding one source to a workspace."""

from collections.abc import Mapping
from typing import Any

from epitide import progress
from epitide.config.base import parse_settings
from epitide.config.sources import SourceSettings
from epitide.sources.catalog import load_catalog
from epitide.stages.declaring import draft_source
from epitide.stages.ingest import IngestOutcome, ingest_source, reporting_failures
from epitide.storage.locks import run_lock
from epitide.workspace import Workspace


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
