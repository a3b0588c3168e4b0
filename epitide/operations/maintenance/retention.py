"""Removing old files. No observation, forecast, score or ledger row is ever removed here."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from epitide.config.operating import RetentionSettings
from epitide.storage import fits as saved_models
from epitide.storage import publications
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import delivery_files
from epitide.storage.files import keeping_files, scratch_folder
from epitide.storage.locks import run_lock
from epitide.storage.publications import Publication
from epitide.wording import counted
from epitide.workspace import Workspace


@dataclass(frozen=True)
class Pruned:
    """How many of each were removed."""

    deliveries: int
    models: int
    publications: int
    freed_bytes: int

    @property
    def summary(self) -> str:
        return (
            f"Removed {counted(self.deliveries, 'delivery', 'deliveries')}, {counted(self.models, 'model')} and "
            f"{counted(self.publications, 'publication')}, which freed {self.freed_bytes / 1e6:,.1f} MB."
        )


def prune(workspace: Workspace) -> Pruned:
    """Apply `[retention]`. Whatever a kept publication names is kept too. It is safe to interrupt, and to repeat."""
    policy, today = workspace.config.retention, workspace.today()
    with run_lock(workspace), keeping_files(workspace), publications.moving_latest(workspace):
        with open_store(workspace) as db:
            ledger = publications.list_publications(db, workspace)
            old_files = delivery_files(db, fetched_before=today - dt.timedelta(days=policy.deliveries_days))
            used = saved_models.versions_in_use(db, since=today - dt.timedelta(days=policy.models_days))
        kept = _publications_to_keep(ledger, publications.latest_name(workspace), policy, today)
        for name in kept:
            if manifest := publications.read_manifest(workspace.published / name):
                old_files -= {delivery["path"] for delivery in manifest["deliveries"]}
                used |= {version for batch in manifest["models"] for version in batch["versions"].values()}
        folders = [workspace.published / one.publication for one in ledger if one.publication not in kept]
        deliveries = [workspace.root / path for path in old_files if (workspace.root / path).is_file()]
        models = [path for path in workspace.models.glob("*/*.npz") if path.stem not in used]
        freed = _size([*deliveries, *models, *(path for folder in folders for path in folder.rglob("*"))])
        # Publications go first, so that none is ever left without its models.
        for folder in folders:
            with scratch_folder(workspace) as scratch:
                folder.rename(scratch / folder.name)
        for path in [*deliveries, *models]:
            path.unlink()
    return Pruned(len(deliveries), len(models), len(folders), freed)


def _publications_to_keep(
    ledger: Sequence[Publication], latest: str | None, policy: RetentionSettings, today: dt.date
) -> set[str]:
    """The recent ones, the last of each recent month, the latest, and the one that a rollback would return to."""
    kept = {one.publication for one in ledger if (today - one.published_at.date()).days <= policy.publications_days}
    by_months_ago = {
        12 * (today.year - one.published_at.year) + today.month - one.published_at.month: one.publication
        for one in ledger
        if one.shown_at and not one.rolled_back
    }
    kept |= {name for months, name in by_months_ago.items() if months < policy.publications_months}
    previous = publications.shown_before(ledger, latest)
    return kept | {name for name in (latest, previous and previous.publication) if name}


def _size(paths: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())
