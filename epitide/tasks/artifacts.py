"""What a run shows in Prefect's UI. A failure to show something never fails the run."""

import json
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast
from uuid import UUID

import pandas as pd
from prefect import artifacts

from epitide import progress

logger = logging.getLogger(__name__)

ROWS_SHOWN = 50
PROGRESS_SECONDS = 2


@contextmanager
def showing(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        logger.warning("The %s could not be shown in Prefect: %s", what, error)


def show_table(key: str, table: pd.DataFrame, description: str) -> None:
    """Users' text goes in the cells, and never in the description, which is Markdown."""
    if table.empty:
        artifacts.create_markdown_artifact("None.", key, description)
        return
    shown = table.head(ROWS_SHOWN)
    for name in shown.select_dtypes("datetime").columns:
        shown[name] = shown[name].dt.strftime("%Y-%m-%d")
    # Through JSON, because Prefect refuses NumPy's numbers and mangles infinities.
    rows = json.loads(shown.to_json(orient="records", double_precision=2))
    more = f" The first {ROWS_SHOWN} of {len(table):,} rows." if len(table) > ROWS_SHOWN else ""
    artifacts.create_table_artifact(rows, key, description + more)


@contextmanager
def showing_progress() -> Iterator[None]:
    """One bar for the run, which follows the piece of work under way."""
    bar: UUID | None = None
    shown_at = -math.inf

    def update(label: str, done: int, total: int) -> None:
        nonlocal shown_at
        if done < total and time.monotonic() - shown_at > PROGRESS_SECONDS:
            shown_at = time.monotonic()
            show(100 * done / total, f"{label}: {done:,} of {total:,}" if total > 1 else label)

    def show(percent: float, description: str) -> None:
        if bar:
            with showing("progress"):
                artifacts.update_progress_artifact(bar, percent, description)

    with showing("progress"):
        bar = cast("UUID", artifacts.create_progress_artifact(0, "progress", "Starting"))
    with progress.listening(update):
        yield
    show(100, "Finished")
