"""Storing a source's deliveries again, one after another: without those that are withdrawn, and as now declared.

A publication that rests on the old values is made to say so. Its numbers stay as they were.
"""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pandas as pd
from markupsafe import escape

from epitide import progress, tables
from epitide.config.sources import SourceSettings
from epitide.errors import EpitideError
from epitide.fingerprint import fingerprint
from epitide.pipeline.gate import judge
from epitide.pipeline.reading import read_file, reading_digest, store_reading
from epitide.problems import Problem, ProblemKind
from epitide.reports.site.small_counts import SmallCounts
from epitide.sources.parse import Parsed
from epitide.storage import deliveries, publications
from epitide.storage.database.connection import Database, open_store, utc_now
from epitide.storage.deliveries import Correction, Delivery, list_corrections
from epitide.storage.files import move_into_place, staging_folder
from epitide.storage.observations.writing import add_observations, count_changes, remembered, set_aside
from epitide.storage.problems import replace_problems
from epitide.storage.publications import Publication
from epitide.storage.regions import forget_regions, restore_regions, source_regions
from epitide.wording import counted
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

# A new reading that agrees with less of the old than this is of something else, such as another column.
LEAST_AGREEMENT = 0.5
_MISFITS = (ProblemKind.UNREADABLE_DATE, ProblemKind.UNREADABLE_VALUE)

_TOP = re.compile(r'(<body[^>]*>)(<aside id="corrected".*?</aside>)?', re.DOTALL)
# Inline, as the briefing has no style sheet, and the other pages have that of the release which wrote them.
_STYLE = "padding:12px 16px;background:#a8200d;color:#fff;font:16px/1.4 sans-serif;text-align:center"


def read_again_if_redeclared(workspace: Workspace, name: str, source: SourceSettings) -> int:
    """Apply a changed declaration to the stored deliveries, once. Return how many observations are new or changed."""
    settings = reading_digest(source)
    with open_store(workspace) as db:
        read_with = {one.settings for one in deliveries.list_deliveries(db, name) if one.status == "accepted"}
        tried = [one.settings for one in deliveries.list_corrections(db) if one.source == name]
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
        rebuilding = _Rebuilding(db, workspace, name, source, withdrawn)
        first = rebuilding.store_again()
        added, removed = count_changes(db, name, rebuilding.number)
        if not (added or removed or rebuilding.changed_the_rest):
            first = None
        what = rebuilding.settings, list(withdrawn), reason, first
        deliveries.record_correction(db, Correction(rebuilding.number, name, utc_now(), *what, settled=first is None))
    mark_publications(workspace)
    return added


class _Rebuilding:
    """A file is read again where it can be. Otherwise the store's memory of it is used, which lacks its regions."""

    def __init__(
        self, db: Database, workspace: Workspace, name: str, source: SourceSettings | None, withdrawn: Sequence[int]
    ) -> None:
        self._db, self._workspace, self._name, self._source, self._withdrawn = db, workspace, name, source, withdrawn
        self.settings = reading_digest(source) if source else ""
        self.number, self.ledger = db.next_number("corrections", "correction"), deliveries.list_deliveries(db, name)
        self._accepted = [one for one in self.ledger if one.status == "accepted"]
        self._parse = lru_cache(maxsize=1)(self._parse_file)  # A file is often delivered again, day after day.
        self.changed_the_rest = source is None or source.events is not None

    def store_again(self) -> int | None:
        """Return the first delivery since which something made from this source is wrong."""
        db, name, start, unread = self._db, self._name, self._start(), []
        set_aside(db, name, self.number, start)
        misread, before = self._misread_signals(), forget_regions(db, name)
        replace_problems(db, "delivery", name, [])
        due = [one for one in self.ledger if one.delivery >= start]
        for delivery in progress.track(due, f"Reading the deliveries of '{name}' again"):
            if delivery.status == "accepted" and (parsed := self._read(delivery)):
                store_reading(db, replace(delivery, settings=self.settings), parsed)
            elif delivery.status == "accepted":
                self._store_from_memory(delivery, misread)
                unread.append(delivery)
            elif delivery.status == "quarantined" and self._withdrawn and delivery.delivery > self._withdrawn[0]:
                self._judge_again(delivery)
        if unread or (self._accepted and start > self._accepted[0].delivery):
            self._restore_regions(before)
        self.changed_the_rest |= fingerprint(before) != fingerprint(source_regions(db, name))
        if self._withdrawn:
            return self._withdrawn[0]
        self._report([one for one in unread if one.settings != self.settings], misread)
        # Runs that followed a delivery under this declaration did not forecast from the wrong reading.
        return self.ledger[0].delivery if misread and self._accepted[-1].settings != self.settings else None

    def _start(self) -> int:
        """A withdrawal leaves the earlier deliveries as they are, unless a later one was back-dated among them.

        The last of them is still read again, for its regions.
        """
        days = [one.as_of for one in self.ledger]
        is_in_order = days == sorted(days) and self._source is not None and self._source.as_of is None
        earlier = [one for one in self._accepted if self._withdrawn and one.delivery < self._withdrawn[0]]
        return earlier[-1].delivery if earlier and is_in_order else 0

    def _misread_signals(self) -> set[str]:
        """Those that were something else before, judged on the newest file that was read in another way."""
        for delivery in reversed(self._accepted) if not self._withdrawn else ():
            if delivery.settings != self.settings and (parsed := self._read(delivery)):
                return _disagreeing(remembered(self._db, self.number, delivery.delivery), parsed.observations)
        return set()

    def _store_from_memory(self, delivery: Delivery, misread: set[str]) -> None:
        """Its memory is never overwritten, so going back to its own declaration brings all of it back."""
        memory = delivery.remembered_in or self.number
        wrong = [] if delivery.settings == self.settings else sorted({*misread, *(delivery.misread or ())})
        held = remembered(self._db, memory, delivery.delivery)
        add_observations(self._db, self._name, delivery.delivery, delivery.as_of, held[~held["signal"].isin(wrong)])
        deliveries.update_delivery(self._db, delivery.delivery, remembered_in=memory, misread=wrong)

    def _restore_regions(self, before: pd.DataFrame) -> None:
        """Those that only the files which were not read can have given. A withdrawn file's details are never kept."""
        files = [self._parse(one.path) for one in self.ledger if one.delivery in self._withdrawn[:1]]
        is_suspect = before["region"].isin([code for file in files if file for code in file.regions["region"]])
        only_observed = any(one.value_count for one in self._accepted)
        restore_regions(self._db, self._name, before[~is_suspect], only_observed)
        if is_suspect.any() and not any(self._read(one) for one in self._accepted[-1:]) and self._accepted:
            logger.warning("The earlier file is pruned, so the regions lack its details until the next delivery.")

    def _judge_again(self, delivery: Delivery) -> None:
        """A right file may have been held only for differing from a wrong one."""
        if not (self._source and delivery.too_small and (parsed := self._read(delivery))):
            return
        last = deliveries.last_delivery(self._db, self._name, delivery.as_of, up_to=delivery.delivery)
        if not judge(self._db, self._workspace.config, delivery, parsed, last, self._source).objection:
            store_reading(self._db, replace(delivery, settings=self.settings), parsed)
            logger.warning("Delivery %d, which was quarantined, is now accepted.", delivery.delivery)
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
    """Judged on the regions and dates that both give. Two zeros are no evidence, as most columns have some."""
    key = ["signal", "region", "date"]
    ordered = (one.sort_values("as_of") if "as_of" in one else one for one in (old, new))
    old, new = (tables.conform(one, tables.DELIVERED).dropna().drop_duplicates(key, keep="last") for one in ordered)
    both = old.merge(new, on=key).query("value_x != 0 or value_y != 0")
    agreement = (both["value_x"] == both["value_y"]).groupby(both["signal"]).mean()
    return set(agreement.index[agreement < LEAST_AGREEMENT])


def corrections_under(publication: Publication, corrections: list[Correction]) -> list[Correction]:
    return [
        one
        for one in corrections
        if one.made_at > publication.published_at and (one.first_delivery or float("inf")) <= publication.last_delivery
    ]


def mark_publications(workspace: Workspace) -> None:
    """On every page, and in the manifest. It is safe to interrupt, and to repeat."""
    with open_store(workspace) as db:
        ledger, corrections = publications.list_publications(db, workspace), list_corrections(db)
    for publication in (one for one in ledger if one.voided):
        folder = workspace.published / publication.publication
        if manifest := publications.read_manifest(folder):
            small = SmallCounts(publications.hidden_below(manifest))
            entries = [
                {
                    "source": one.source,
                    "withdrawn_deliveries": one.withdrawn,
                    "corrected_at": f"{one.made_at:%Y-%m-%dT%H:%M:%S}+00:00",
                    "notice": f"This publication rests on {one.subject}. Do not rely on it.",
                    "reason": small.in_text(one.reason),
                }
                for one in corrections_under(publication, corrections)
            ]
            if manifest.get("corrections") != entries:
                _mark_pages(workspace, folder, [(entry["notice"], entry["reason"]) for entry in entries])
                text = json.dumps(manifest | {"corrections": entries}, indent=2) + "\n"
                _replace(workspace, folder / publications.MANIFEST_NAME, text)


def _mark_pages(workspace: Workspace, folder: Path, warnings: list[tuple[object, object]]) -> None:
    said = " ".join(f"<strong>{escape(notice)}</strong> Reason: {escape(reason)}" for notice, reason in warnings)
    notice = f'<aside id="corrected" aria-label="Correction" style="{_STYLE}">{said}</aside>'
    for page in folder.glob("*.html"):
        _replace(workspace, page, _TOP.sub(lambda top: top[1] + notice, page.read_text(encoding="utf-8"), count=1))


def _replace(workspace: Workspace, path: Path, text: str) -> None:
    with staging_folder(workspace) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")
        move_into_place(scratch / path.name, path)
