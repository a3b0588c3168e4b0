"""Finding columns by name, and the row that holds the names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final

ROWS_SEARCHED: Final = 60
_INVISIBLE: Final = re.compile("[\x00\u200b\u200e\u200f\ufeff]")
_NOTE: Final = re.compile(r"[*†‡#¹²³`]|[\[(]\w[\])] |[^\W\d_][^,;\t|]*:\s|(?:.*?\b[^\W\d_]{2,}[.,]? ){3}[^\W\d_]{2}")
_TOTAL: Final = re.compile(r"(grand |sub-?)?total[ei]?s?\b.*|(ins)?gesamt|summe|jumlah|all regions", re.IGNORECASE)


def tidy(text: str) -> str:
    """Return text with single spaces, and with one spelling of each accent."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def fold(text: str) -> str:
    """Return what is left of a name when letter case, spaces and underscores do not count."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().replace("_", "").split())


def is_note(text: str) -> bool:
    """Whether a cell that stands alone on its row reads like a footnote: a mark, a label or a sentence."""
    return _NOTE.match(text[:200]) is not None


def is_total(text: str) -> bool:
    return _TOTAL.fullmatch(text) is not None


class Headings:
    """A row of column names."""

    def __init__(self, columns: Sequence[str], other_names: Mapping[str, Sequence[str]]) -> None:
        self._other_names = other_names
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        for position, column in enumerate(columns):
            self._exact[column].append(position)
            self._folded[fold(column)].append(position)

    def find(self, name: str) -> list[int]:
        """Return the positions of the columns that fit a name best. A final `*` stands for any ending."""
        for spelling in (name, *self._other_names.get(name, ())):
            folded = fold(spelling)
            found = self._exact.get(spelling) or self._folded.get(folded)
            if not found and folded.endswith("*"):
                found = [at for column, ats in self._folded.items() if column.startswith(folded[:-1]) for at in ats]
            if found:
                return found
        return []


@dataclass(frozen=True, slots=True)
class Wanted:
    """The columns that a source names. They show which row, separator, sheet or table is the right one."""

    names: Sequence[str] = ()
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def count_in(self, row: Sequence[str]) -> int:
        spellings = [*self.names, *(name for names in self.other_names.values() for name in names)]
        # Most cells of a wide file are numbers, which no name that starts with a letter can fit.
        if all(fold(name)[:1].isalpha() for name in spellings):
            row = [cell for cell in row if not cell.isdigit()]
        headings = Headings([tidy(cell) for cell in row], self.other_names)
        return sum(bool(headings.find(name)) for name in self.names)

    def header_among(self, rows: Sequence[Sequence[str]]) -> int:
        """Return the position of the row with most of the names or, failing that, of the first well-filled row."""
        scores = [(self.count_in(row), sum(bool(cell.strip()) for cell in row)) for row in rows[:ROWS_SEARCHED]]
        best = max(scores, default=(0, 0))
        if best[0]:
            return scores.index(best)
        return next((position for position, (_, filled) in enumerate(scores) if filled > 0.7 * best[1]), 0)
