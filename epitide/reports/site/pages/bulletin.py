"""The overview and the briefing, put together from each view's summary."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final
from urllib.parse import quote, urlsplit

import jinja2
import pandas as pd
from markupsafe import Markup

from epitide.config.operating import SITE_VARIABLE
from epitide.reports.site.content import Content
from epitide.reports.site.drawing import write_script
from epitide.reports.site.pages.accuracy import Report
from epitide.reports.site.pages.attention import CAPACITY, OUTBREAK, WAVE, attention_of
from epitide.reports.site.pages.headlines import SignalSummary, summarise
from epitide.reports.site.pages.overview import FEWEST_FOR_INCIDENCE, RegionSummary
from epitide.reports.site.pages.small_charts import in_blocks, sparkline
from epitide.reports.site.states import DIRECTION_WORDS, DIRECTIONS
from epitide.translation import _

_SUMMARY_PARTS: Final = ("lead", "ranking", "certainty")
# With more, the pages open on the most urgent, and the briefing sums up no other.
_FEW_SIGNALS: Final = 3
_FIRST_SIGNALS: Final = 8
_THIS_MACHINE: Final = ("localhost", "127.0.0.1", "::1")
# The briefing's lines of text at full size: how many a Letter sheet takes, and how many letters an A4 one is wide.
_LINES_ON_A_SHEET: Final = 48
_LETTERS_ON_A_LINE: Final = 108
_BLOCK_END: Final = re.compile(r"</(?:p|tr|li|h1|h2)>")


def bulletin(
    content: Content,
    regions: Sequence[tuple[RegionSummary, pd.DataFrame | None]],
    reports: Sequence[Report],
    templates: jinja2.Environment,
    folder: Path,
) -> dict[str, Any]:
    """What the two pages show. The overview holds the first view's summary, and the others are written to `folder`."""
    summaries = [summarise(summary, changes) for summary, changes in regions]
    attention = attention_of(content, [summary for summary, _changes in regions])

    def urgency(summary: SignalSummary) -> tuple[int, ...]:
        counts = (-attention.counts[summary.view.name, kind] for kind in (CAPACITY, OUTBREAK, WAVE))
        return *counts, DIRECTIONS.index(summary.direction)

    by_urgency = sorted(summaries, key=urgency)
    if len(summaries) > _FEW_SIGNALS:
        summaries.sort(key=lambda summary: summary is not by_urgency[0])
    verdicts = {report.signal: report for report in reversed(reports)}
    shared = {"content": content, "verdicts": verdicts, "fewest_for_incidence": FEWEST_FOR_INCIDENCE}
    shared["direction_words"] = {direction: _(words) for direction, words in DIRECTION_WORDS.items()}
    macros = templates.get_template("summary.html").make_module(shared)
    rendered = [{part: _tidy(getattr(macros, part)(one)) for part in _SUMMARY_PARTS} for one in summaries]
    for summary, parts in list(zip(summaries, rendered, strict=True))[1:]:
        write_script(folder, f"summary-{summary.view.number}", {"number": summary.view.number}, parts)
    return shared | {
        "summaries": summaries,
        "by_urgency": by_urgency,
        "detailed": summaries if len(summaries) <= _FEW_SIGNALS else summaries[:1],
        "first_summary": rendered and {part: Markup(html) for part, html in rendered[0].items()},
        "first_signals": _FIRST_SIGNALS,
        "attention": attention,
        "site_address": _site_address(content),
        "sparkline": sparkline,
        "in_blocks": in_blocks,
        "print_scale": print_scale,
    }


def _tidy(html: str) -> str:
    return re.sub(r"\n\s+", "\n", str(html)).strip()


def _site_address(content: Content) -> str:
    """Empty, for relative links, unless the site has an address that a reader of a mailed briefing can reach."""
    site = os.environ.get(SITE_VARIABLE, "").rstrip("/")
    if not site.startswith(("http://", "https://")) or urlsplit(site).hostname in _THIS_MACHINE:
        return ""
    return f"{site}/{quote(content.publication or 'latest')}/"


def print_scale(html: str) -> float:
    """Lists are cut short, but notices, credits and names can have any length, so a long briefing is printed smaller.

    Smaller letters make lines both lower and fewer.
    """
    blocks = [(len(Markup(block).striptags()), block) for block in _BLOCK_END.split(str(html))]
    for scale in range(100, 30, -2):
        width = _LETTERS_ON_A_LINE * 100 / scale
        lines = sum(_lines_of(letters, block, width) for letters, block in blocks)
        if lines * scale / 100 <= _LINES_ON_A_SHEET:
            break
    return scale / 100


def _lines_of(letters: int, block: str, width: float) -> float:
    """With the space around it. Columns waste part of a row's width, and a heading's letters are larger."""
    if "<h1" in block or "<h2" in block:
        return 1 + 1.2 * (1 + 1.8 * letters // width)
    return 1.2 + (1.25 if "<tr" in block else 1) * letters // width
