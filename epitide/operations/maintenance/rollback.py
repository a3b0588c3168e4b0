"""Pointing `latest` at another publication."""

from collections.abc import Sequence
from pathlib import Path

from epitide.errors import InputError, suggest
from epitide.storage import publications
from epitide.storage.database.connection import open_store
from epitide.storage.publications import Publication
from epitide.workspace import Workspace


def find_publication(ledger: Sequence[Publication], wanted: str) -> Publication:
    """By its name, its folder, or its origin date if only one publication has that."""
    name = Path(wanted).name
    found = [one for one in ledger if name in (one.publication, str(one.origin_date))]
    if len(found) > 1:
        raise InputError(
            f"{name} was published more than once. Name one: {', '.join(one.publication for one in found)}."
        )
    if not found:
        raise InputError(
            f"There is no publication '{name}'. {suggest(name, [one.publication for one in ledger[::-1]])}"
        )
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
