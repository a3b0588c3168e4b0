"""Which publication, or failing that which batches, the exports of one day describe."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epitide.pipeline.corrections.marking import corrections_under
from epitide.storage import publications
from epitide.storage.batches import Batch, by_origin, completing, list_batches, of_record, of_trial
from epitide.storage.corrections import list_corrections
from epitide.storage.database.connection import Database, open_store
from epitide.storage.publications import Publication
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


@dataclass(frozen=True)
class Described:
    """`batches` are the publication's, unless it is voided or there is none.

    It `is_current` if the publication was the word on that day, and not just the last before it among later replays.
    """

    publication: Publication | None
    folder: Path | None
    batches: list[Batch]
    is_current: bool = False
    warning: str | None = None

    @property
    def vantage(self) -> Vantage | None:
        return Vantage(self.batches[-1].origin_date, self.batches[-1].known_on) if self.batches else None

    def table(self, name: str, as_shown: bool = False) -> pd.DataFrame | None:
        """As it was published. None once it is pruned, or if it hides small counts, unless it is wanted `as_shown`."""
        manifest = publications.read_manifest(self.folder) if self.folder else None
        if not (self.folder and manifest) or (publications.hidden_below(manifest) and not as_shown):
            return None
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def sound_table(self, name: str) -> pd.DataFrame | None:
        """For what describes the data, and so must follow a correction."""
        return self.table(name) if self.is_current and self.publication and not self.publication.voided else None


def described(workspace: Workspace, as_of: dt.date | None) -> Described:
    """Without a day, the latest publication. With one, that day's own, or else the one that was shown on that day.

    Stored forecasts stand in if they are from a later origin, and were made on it or nothing had been published yet.
    """
    day, latest = as_of or dt.date.max, publications.latest_name(workspace)

    def preference(one: Publication) -> tuple[object, ...]:
        is_latest = one.publication == latest and day >= workspace.today()
        was_shown = one.made_on <= day, not one.rolled_back
        return is_latest, one.origin_date == day, was_shown, one.origin_date, one.shown_at or one.published_at

    with open_store(workspace) as db:
        earlier = [one for one in publications.all_publications(db) if one.origin_date <= day]
        found, known = max(earlier, key=preference, default=None), list_batches(db, dt.date.min, day)
        stored, corrections = _newest_stored(db, known, with_trials=bool(as_of) or not found), list_corrections(db)
    is_newer = bool(as_of and stored and found and stored[-1].origin_date > found.origin_date)
    if found is None or (
        is_newer and (found.made_on > day or (stored[-1].mode, stored[-1].origin_date) == ("live", day))
    ):
        return Described(None, None, stored, warning="These forecasts were never published.")
    folder, warning = workspace.published / found.publication, None
    if found.voided:
        warning = (
            f"These forecasts rest on {' and '.join(one.subject for one in corrections_under(found, corrections))}."
        )
    elif not folder.is_dir():
        warning = "That publication has been pruned. The ensemble's forecasts are whole, but the members' may not be."
    own = [batch for number in found.batches for batch in known if batch.batch == number]
    is_current = found.made_on <= day or found.origin_date == day
    return Described(found, folder, own or stored, is_current, warning)


def _newest_stored(db: Database, known: list[Batch], with_trials: bool) -> list[Batch]:
    """A trial stands only for an origin that has nothing else."""
    for batches in reversed(by_origin(known).values()):
        if chosen := of_record(batches) or (of_trial(batches, batches[-1].members) if with_trials else []):
            return completing(db, max(chosen, key=lambda batch: batch.batch))
    return []
