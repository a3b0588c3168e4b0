"""Making a publication say that it rests on data that was since corrected. Its numbers stay as they were."""

import json
import re
from pathlib import Path

from markupsafe import escape

from epitide.reports.site.small_counts import SmallCounts
from epitide.storage import publications
from epitide.storage.corrections import Correction, list_corrections
from epitide.storage.database.connection import open_store
from epitide.storage.files import move_into_place, scratch_folder
from epitide.storage.publications import Publication
from epitide.workspace import Workspace

_TOP = re.compile(r'(<body[^>]*>)(<aside id="corrected".*?</aside>)?', re.DOTALL)
# Inline, as the briefing has no style sheet, and the other pages have that of the release which wrote them.
_STYLE = "padding:12px 16px;background:#a8200d;color:#fff;font:16px/1.4 sans-serif;text-align:center"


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
    with scratch_folder(workspace) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")
        move_into_place(scratch / path.name, path)
