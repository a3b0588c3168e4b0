"""Correcting cleaned series for late reports, from the revisions in the store."""

from collections.abc import Mapping, Sequence

from epitide.config.catalog import load_catalog
from epitide.errors import InputError, suggest
from epitide.quality.aliases import apply_aliases
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.nowcast.correction import nowcast
from epitide.quality.nowcast.revisions import days_needed
from epitide.storage.database.connection import open_store
from epitide.storage.revisions import recent_versions
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


def nowcast_blocks(
    workspace: Workspace, vantage: Vantage, aliases: Mapping[str, str], blocks: Sequence[Cleaned]
) -> list[Cleaned]:
    """Corrected copies of `blocks`, for models. Scores take their truth from the originals."""
    catalog, settings = load_catalog(workspace.config), workspace.config.quality
    for name in settings.distrust_days_by_signal:
        if name not in catalog.signals:
            hint = suggest(name, catalog.signals)
            raise InputError(f"quality.distrust_days_by_signal: no source has a signal '{name}'. {hint}")
    corrected = []
    with open_store(workspace) as db:
        for block in blocks:
            signal, period = block.reported.signal, block.reported.period
            columns = {
                name: source.signals[signal] for name, source in catalog.sources.items() if signal in source.signals
            }
            versions = recent_versions(db, columns, signal, period, vantage, days_needed(period))
            cumulative = [name for name, column in columns.items() if column.cumulative]
            corrected.append(nowcast(block, apply_aliases(versions, aliases), cumulative, settings))
    return corrected
