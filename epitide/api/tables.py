"""Reading a workspace's tables, as of a day that is given as a date or as text."""

import datetime as dt
from pathlib import Path

import pandas as pd

from epitide.errors import InputError
from epitide.tables import with_plain_types
from epitide.workspace import Workspace

Day = dt.date | str


def as_date(day: Day) -> dt.date:
    try:
        return dt.date.fromisoformat(day) if isinstance(day, str) else dt.date(day.year, day.month, day.day)
    except (ValueError, AttributeError, TypeError):
        raise InputError(f"{day!r} is not a date. Give a date, or text written as YYYY-MM-DD.") from None


class WorkspaceTables:
    """It holds nothing open between calls, so it never blocks a run."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def table(self, name: str, as_of: Day | None = None) -> pd.DataFrame:
        """One of the tables of `epitide export`: the newest, or as it stood on a day."""
        from epitide.operations.exports.tables import export_table

        return with_plain_types(export_table(self._workspace, name, None if as_of is None else as_date(as_of)))


def open_workspace(path: str | Path) -> WorkspaceTables:
    workspace = Workspace(path)
    _ = workspace.config  # A folder that is no workspace is refused now, not at the first table.
    return WorkspaceTables(workspace)
