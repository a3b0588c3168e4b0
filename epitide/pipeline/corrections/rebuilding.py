"""Storing a source's deliveries again, one after another: without those that are withdrawn, and as now declared."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from epitide import progress, tables
from epitide.config.sources import SourceSettings
from epitide.errors import EpitideError
from epitide.pipeline.corrections.marking import mark_publications
from epitide.pipeline.reading import read_file, reading_digest, store_reading, too_small
from epitide.problems import Problem, ProblemKind
from epitide.sources.parse import Parsed
from epitide.storage import corrections, deliveries
from epitide.storage.corrections import Correction
from epitide.storage.database.connection import Database, open_store, utc_now
from epitide.storage.deliveries import Delivery
from epitide.storage.observations.writing import add_observations, count_changes, remembered, set_aside
from epitide.storage.problems import replace_problems
from epitide.storage.regions import forget_regions, restore_regions
from epitide.wording import counted
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

# A new reading that agrees with less of the old than this is of something else, such as another column.
LEAST_AGREEMENT = 0.5
_MISFITS = (ProblemKind.UNREADABLE_DATE, ProblemKind.UNREADABLE_VALUE)


def read_again_if_redeclared(workspace: Workspace, name: str, source: SourceSettings) -> int:
    """Apply a changed declaration to the stored deliveries, once. Return how many observations are new or changed."""
    settings = reading_digest(source)
    with open_store(workspace) as db:
        read_with = {one.settings for one in deliveries.list_deliveries(db, name) if one.status == "accepted"}
        tried = [one.settings for one in corrections.list_corrections(db) if one.source == name]
    if read_with <= {settings} or tried[-1:] == [settings]:
        return 0
    return rebuild(workspace, name, source, reason="Its declaration was changed.")


def rebuild(
    workspace: Workspace, name: str, source: SourceSettings | None, reason: str, withdrawn: Sequence[int] = ()
) -> int:
    """All in one transaction. `source` is None if it is no longer declared. Returns as `read_again_if_redeclared`."""
    with open_store(workspace) as db:
        for number in withdrawn:
            deliveries.update_delivery(db, number, status="withdrawn", reason=reason)
        rebuilding = _Rebuilding(db, workspace, name, source)
        misread = rebuilding.misread_signals()
        rebuilding.store_all(misread, min(withdrawn, default=None))
        first = rebuilding.ledger[0].delivery if misread else min(withdrawn, default=None)
        what = rebuilding.settings, list(withdrawn), reason, first
        corrections.record_correction(db, Correction(rebuilding.number, name, utc_now(), *what, settled=first is None))
        changed = count_changes(db, name, rebuilding.number)
    mark_publications(workspace)
    return changed


class _Rebuilding:
    """A file is read again where it can be. Otherwise the store's memory of it is used, which lacks its regions."""

    def __init__(self, db: Database, workspace: Workspace, name: str, source: SourceSettings | None) -> None:
        self._db, self._workspace, self._name, self._source = db, workspace, name, source
        self.settings = reading_digest(source) if source else ""
        self.number, self.ledger = corrections.next_correction_number(db), deliveries.list_deliveries(db, name)
        self._accepted = [one for one in self.ledger if one.status == "accepted"]
        self._parse = lru_cache(maxsize=1)(self._parse_file)  # A file is often delivered again, day after day.
        set_aside(db, name, self.number)

    def misread_signals(self) -> set[str]:
        """Those that were something else before, judged on the newest file that was read in another way."""
        for delivery in reversed(self._accepted):
            if delivery.settings != self.settings and (parsed := self._read(delivery)):
                return _disagreeing(remembered(self._db, self.number, delivery.delivery), parsed.observations)
        return set()

    def store_all(self, misread: set[str], first_withdrawn: int | None) -> None:
        db, name, unread = self._db, self._name, []
        before = forget_regions(db, name)
        replace_problems(db, "delivery", name, [])
        for delivery in progress.track(self.ledger, f"Reading the deliveries of '{name}' again"):
            if delivery.status == "accepted" and (parsed := self._read(delivery)):
                store_reading(db, replace(delivery, settings=self.settings), parsed)
            elif delivery.status == "accepted":
                held = remembered(db, self.number, delivery.delivery)
                add_observations(db, name, delivery.delivery, delivery.as_of, held[~held["signal"].isin(misread)])
                unread.append(delivery)
            elif delivery.status == "quarantined" and first_withdrawn and delivery.delivery > first_withdrawn:
                self._judge_again(delivery)
        if unread:
            restore_regions(db, name, before, only_observed=any(one.value_count for one in unread))
        if any(one.settings != self.settings for one in self._accepted) and not first_withdrawn:
            self._report([one for one in unread if one.settings != self.settings], misread)

    def _judge_again(self, delivery: Delivery) -> None:
        """A right file may have been refused only for being smaller than a wrong one."""
        if not (self._source and delivery.too_small and (parsed := self._read(delivery))):
            return
        last = deliveries.last_delivery(self._db, self._name, delivery.as_of, up_to=delivery.delivery)
        if not too_small(self._workspace.config, delivery, parsed, last, self._source):
            store_reading(self._db, replace(delivery, settings=self.settings), parsed)
            logger.warning("Delivery %d, which was refused as too small, is now accepted.", delivery.delivery)
            if delivery is self.ledger[-1]:
                replace_problems(self._db, "fetch", self._name, [])

    def _read(self, delivery: Delivery) -> Parsed | None:
        """None if the file is gone, or was written in a layout that the declaration has moved on from."""
        parsed = self._parse(delivery.path)
        if parsed is None or delivery.settings == self.settings:
            return parsed
        gives_less = parsed.observations["value"].count() + len(parsed.events) < delivery.value_count
        return None if gives_less and any(problem.kind in _MISFITS for problem in parsed.problems) else parsed

    def _parse_file(self, path: str) -> Parsed | None:
        if self._source is None or not (self._workspace.root / path).is_file():
            return None
        try:
            return read_file(self._source, self._workspace.root / path)
        except EpitideError:
            return None

    def _report(self, unread: Sequence[Delivery], misread: set[str]) -> None:
        read, signals = counted(len(self._accepted) - len(unread), "delivery", "deliveries"), ", ".join(sorted(misread))
        detail = f"The declaration of source '{self._name}' changed, and was applied to {read} stored earlier."
        if misread:
            detail += f" That replaced most values of {signals}, so the forecasts and waves are made again."
        if unread:
            detail += f" The files of {len(unread):,} more, up to {unread[-1].as_of}, are pruned or do not fit it. "
            detail += f"They keep their earlier reading{f', without {signals}' if misread else ''}."
        problem = Problem(ProblemKind.READ_AGAIN, detail, date=self._workspace.today())
        replace_problems(self._db, "reading", self._name, [problem])


def _disagreeing(old: pd.DataFrame, new: pd.DataFrame) -> set[str]:
    """A reading that only adds or only leaves out values agrees in full. Zeros are no evidence."""
    old, new = (
        tables.conform(one[one["value"].fillna(0) != 0], tables.DELIVERED).drop_duplicates() for one in (old, new)
    )
    sizes = pd.concat([one["signal"].value_counts() for one in (old, new)], axis=1, join="inner").min(axis=1)
    same = old.merge(new)["signal"].value_counts().reindex(sizes.index, fill_value=0)
    return set(sizes.index[same < LEAST_AGREEMENT * sizes])
