"""What a run shows in Prefect's UI: short tables that sum it up. A failure to show something never fails the run."""

import json
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast
from uuid import UUID

import pandas as pd
from prefect import artifacts

from epitide import progress
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import ensemble_forecasts
from epitide.strata import ALL, split_keys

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


def headline_forecasts(data: KnownData, batches: list[int]) -> pd.DataFrame:
    """The ensemble's forecast of each region's total for next week, or else this one: each signal's largest first."""
    values = ["q500", "q025", "q975"]
    with open_store(data.workspace) as db:
        columns = ["region", "signal", "period", "target_date", "horizon", *values]
        forecasts = split_keys(ensemble_forecasts(db, batches, columns))
    forecasts = forecasts[forecasts["stratum"] == ALL]
    weeks = forecasts[(forecasts["period"] != "day") & forecasts["horizon"].between(1, 2)]
    weeks = weeks.sort_values("horizon").drop_duplicates(["region", "signal"], keep="last")
    rank = weeks.groupby("signal")["q500"].rank(ascending=False, method="first")
    names = {
        "target_date": "week ending" if (weeks["period"] == "week").all() else "period ending",
        "q500": "median",
        "q025": "95% from",
        "q975": "95% to",
    }
    ordered = weeks.assign(rank=rank).sort_values(["rank", "signal"])
    ordered["name"] = ordered["region"].map(data.region_names())
    is_rate = ordered["signal"].isin([name for name, signal in data.catalog.signals.items() if signal.kind == "rate"])
    ordered.loc[~is_rate, values] = ordered.loc[~is_rate, values].round()
    return ordered[["region", "name", "signal", *names]].rename(columns=names)


def leaderboard(publication: Path) -> pd.DataFrame:
    """The models by their recent weekly scores, best first. Live and replayed forecasts are ranked apart."""
    accuracy = pd.read_parquet(publication / "accuracy.parquet")
    weeks = accuracy[accuracy["period"] != "day"].sort_values(["mode", "signal", "revised", "relative_wis"])
    return weeks[["signal", "mode", "revised", "model", "forecasts", "relative_wis", "coverage_50", "coverage_95"]]


def problem_counts(publication: Path) -> pd.DataFrame:
    """Each kind of problem, most frequent first, with its newest example."""
    problems = pd.read_parquet(publication / "problems.parquet", columns=["kind", "date", "detail"])
    kinds = problems.sort_values("date", na_position="first").groupby("kind", as_index=False)
    return kinds.agg(count=("detail", "size"), example=("detail", "last")).sort_values("count", ascending=False)
