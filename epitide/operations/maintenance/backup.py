"""Backing a workspace up while it is in use."""

import os
import shutil
import tempfile
from itertools import pairwise
from pathlib import Path

from epitide.config.catalog import load_catalog
from epitide.errors import InputError
from epitide.sources.fetching.addresses import is_url
from epitide.storage import publications
from epitide.storage.database.connection import copy_store, open_store
from epitide.storage.files import move_into_place, share_unchanged
from epitide.storage.locks import keeping_files
from epitide.storage.room import naming_a_full_disk
from epitide.workspace import TUNING_FOLDER, Workspace


def back_up(workspace: Workspace, path: Path) -> Workspace:
    """Make a new folder that is itself a workspace. It appears whole or not at all, and only its owner can read it."""
    destination = path.expanduser().resolve()
    if destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        raise InputError(f"{destination} already exists. Name a new or empty folder: a backup never overwrites.")
    if destination.is_relative_to(workspace.root):
        raise InputError(f"{destination} is inside the workspace, and would be lost with it. Name a folder outside.")
    destination.parent.mkdir(parents=True, exist_ok=True)
    with (
        naming_a_full_disk(destination),
        keeping_files(workspace),
        tempfile.TemporaryDirectory(prefix=f".{destination.name}-partial-", dir=destination.parent) as folder,
    ):
        copy = Workspace(Path(folder, "backup"))
        copy.root.mkdir(mode=0o700)
        _copy(workspace, copy)
        move_into_place(copy.root, destination)
    return Workspace(destination)


def _copy(workspace: Workspace, copy: Workspace) -> None:
    # A run writes files, then their rows, then the publication. Copying in the opposite order leaves nothing dangling.
    with publications.moving_latest(workspace), open_store(workspace) as db:
        latest, ledger = publications.latest_name(workspace), publications.list_publications(db, workspace)
    copy_store(workspace, copy)
    folders = [workspace.published / one.publication for one in ledger]
    folders += [workspace.deliveries, workspace.models]
    journals = (workspace.root / TUNING_FOLDER).glob("*.journal")
    for path in [workspace.config_file, *folders, *journals, *_local_files(workspace)]:
        target = copy.root / path.relative_to(workspace.root)
        if path.is_dir():
            shutil.copytree(path, target, dirs_exist_ok=True)
        elif path.is_file():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target)
    for earlier, later in pairwise(copy.published / one.publication for one in ledger):
        share_unchanged(later, earlier)
    if latest:
        publications.point_latest_at(copy, latest)


def _local_files(workspace: Workspace) -> set[Path]:
    """The sources, mirrors and boundaries that lie inside the workspace."""
    sources = load_catalog(workspace.config).sources.values()
    places = [place for source in sources for place in source.mirrors or [source.location] if not is_url(place)]
    places += filter(None, [workspace.config.map.boundaries])
    paths = {Path(os.path.normpath(workspace.root / Path(place).expanduser())) for place in places}
    return {path for path in paths if workspace.root in path.parents}
