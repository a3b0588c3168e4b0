"""Collecting a file's faults as problems, without letting a badly broken file produce millions of them."""

from collections.abc import Callable
from typing import Any, Final

import pandas as pd

from epitide.problems import Problem, ProblemKind

LISTED: Final = 100


class Faults:
    def __init__(self) -> None:
        self.problems: list[Problem] = []

    def note(self, kind: ProblemKind, detail: str) -> None:
        """Add a problem of the file as a whole, once."""
        if (problem := Problem(kind, detail)) not in self.problems:
            self.problems.append(problem)

    def report(
        self, kind: ProblemKind, rows: pd.DataFrame, detail: Callable[[Any], str], signal: str | None = None
    ) -> None:
        """Add a problem for each of the first rows, and one that counts the rest.

        `detail` gets a row as a named tuple whose `Index` is its number. A `region` or `date` column is carried over.
        """
        for row in rows.head(LISTED).itertuples():
            date: Any = getattr(row, "date", None)
            region = getattr(row, "region", None) or None
            day = None if pd.isna(date) else date.date()
            self.problems.append(Problem(kind, detail(row), region, signal, day))
        if len(rows) > LISTED:
            rest = f"{len(rows) - LISTED:,} more faults of the kind '{kind}' are not listed one by one."
            self.problems.append(Problem(kind, rest, signal=signal))
