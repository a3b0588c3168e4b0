"""A study's fixed prose and captions, which are kept in the `page.toml` beside its code."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epitide.models.forecasters.papers import read_toml
from epitide.reports.study import Section, StudyPage, Table


class Wording:
    """`values` fill the text's `{fields}`."""

    def __init__(self, package: str) -> None:
        self._texts = read_toml(package, "page.toml")

    def paragraph(self, name: str, /, **values: object) -> str:
        return str(self._texts["paragraphs"][name]).format(**values)

    def table(self, name: str, rows: Any, formats: Mapping[str, str] | None = None, /, **values: object) -> Table:
        """`name` may have fields too. `formats` are for columns that are named in code."""
        caption = self._texts["tables"][name]
        name, title, note = (text.format(**values) for text in (name, caption["title"], caption.get("note", "")))
        return Table(name, title, pd.DataFrame(rows), note, formats or caption.get("formats", {}))

    def page(self, findings: Sequence[str], sections: Sequence[Section], /, **values: object) -> StudyPage:
        texts = self._texts
        return StudyPage(texts["title"], texts["lead"].format(**values), sections, findings, texts["credits"])
