"""The parts of a sum that the last accepted file had, and a new one lacks."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from epitide import __version__
from epitide.config.sources import SourceSettings
from epitide.errors import EpitideError
from epitide.fingerprint import digest
from epitide.pipeline.reading import read_file, reading_digest
from epitide.sources.parse import Parsed
from epitide.sources.series.parts import lost_parts
from epitide.storage.deliveries import Delivery
from epitide.storage.files import move_into_place, scratch_folder
from epitide.workspace import Workspace


def with_lost_parts(workspace: Workspace, source: SourceSettings, parsed: Parsed, last: Delivery | None) -> Parsed:
    if last and parsed.parts is not None:
        with suppress(EpitideError, OSError):  # The last file may be gone, or of an earlier layout.
            if (before := _parts_of(workspace, source, last)) is not None:
                return replace(parsed, lost_parts=lost_parts(before, parsed.parts))
    return parsed


def remember_parts(workspace: Workspace, source: SourceSettings, parsed: Parsed, delivery: Delivery) -> None:
    """Only the newest are kept. They spare the next run from reading this file again."""
    if parsed.parts is None:
        return
    kept = _file_of(workspace, source, delivery)
    for earlier in kept.parent.glob("*.parquet"):
        earlier.unlink()
    with scratch_folder(workspace) as scratch:
        parsed.parts.to_parquet(scratch / kept.name)
        move_into_place(scratch / kept.name, kept)


def _parts_of(workspace: Workspace, source: SourceSettings, delivery: Delivery) -> pd.DataFrame | None:
    try:
        return pd.read_parquet(_file_of(workspace, source, delivery))
    except (OSError, ValueError):
        return read_file(source, workspace.root / delivery.path).parts


def _file_of(workspace: Workspace, source: SourceSettings, delivery: Delivery) -> Path:
    name = digest(__version__, reading_digest(source), delivery.sha256)
    return workspace.private / "parts" / digest(delivery.source) / f"{name}.parquet"
