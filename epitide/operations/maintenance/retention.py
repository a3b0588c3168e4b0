"""Which publication is shown, and which old files stay. No observation, forecast, score or ledger row is removed."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from epitide.config.operating import RetentionSettings
from epitide.errors import InputError, suggest
from epitide.storage import fits as saved_models
from epitide.storage import publications
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import delivery_files
from epitide.storage.files import staging_folder
from epitide.storage.locks import keeping_files, run_lock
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
            with staging_folder(workspace) as scratch:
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
    """What removing them frees. A file that a kept publication shares stays."""
    files = [path.stat() for path in paths if path.is_file()]
    links = Counter((file.st_dev, file.st_ino) for file in files)
    freed = {(file.st_dev, file.st_ino): file for file in files if links[file.st_dev, file.st_ino] == file.st_nlink}
    return sum(file.st_size for file in freed.values())


def find_publication(ledger: Sequence[Publication], wanted: str) -> Publication:
    """By its name, its folder, or its origin date if only one publication has that."""
    name = Path(wanted).name
    found = [one for one in ledger if name in (one.publication, str(one.origin_date))]
    if len(found) > 1:
        names = ", ".join(one.publication for one in found)
        raise InputError(f"{name} was published more than once. Name one: {names}.")
    if not found:
        hint = suggest(name, [one.publication for one in ledger[::-1]])
        raise InputError(f"There is no publication '{name}'. {hint}")
    return found[0]


def roll_back(workspace: Workspace, wanted: str | None = None) -> tuple[str, list[str]]:
    """Show `wanted`, or the publication before the latest. Return its name and those that are rolled back for it.

    A run cannot bring a rolled-back publication back: only other forecasts, or naming it here, move `latest` again.
    """
    with publications.moving_latest(workspace):
        latest = publications.latest_name(workspace)
        with open_store(workspace) as db:
            ledger = publications.list_publications(db, workspace)
            target = find_publication(ledger, wanted) if wanted else publications.shown_before(ledger, latest)
            if target is None:
                raise InputError(f"No earlier publication is left to return to in {workspace.published}.")
            if publications.read_manifest(workspace.published / target.publication) is None:
                raise InputError(f"{target.publication} has lost its manifest. Name another publication.")
            hidden = [
                one.publication
                for one in ledger
                if one != target
                and not one.rolled_back
                and (
                    (one.origin_date, one.published_at) > (target.origin_date, target.published_at)
                    or (one.publication == latest and one.origin_date == target.origin_date)
                )
            ]
            for name in hidden:
                publications.mark_rolled_back(db, name)
            publications.mark_shown(db, target.publication)
        publications.point_latest_at(workspace, target.publication)
    return target.publication, hidden
