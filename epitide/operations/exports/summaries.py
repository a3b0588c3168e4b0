"""Short tables that sum up a publication."""

from pathlib import Path

import pandas as pd

from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import ensemble_forecasts


def headline_forecasts(data: KnownData, batches: list[int]) -> pd.DataFrame:
    """The ensemble's forecast of each series for next week, or else this one: each signal's largest first."""
    with open_store(data.workspace) as db:
        forecasts = ensemble_forecasts(db, batches)
    weeks = forecasts[(forecasts["period"] == "week") & (forecasts["horizon"] <= 2)]
    weeks = weeks.sort_values("horizon").drop_duplicates(["region", "signal"], keep="last")
    rank = weeks.groupby("signal")["q500"].rank(ascending=False, method="first")
    names = {"target_date": "week ending", "q500": "median", "q025": "95% from", "q975": "95% to"}
    ordered = weeks.assign(rank=rank).sort_values(["rank", "signal"])
    ordered["name"] = ordered["region"].map(data.region_names())
    is_rate = ordered["signal"].isin([name for name, signal in data.catalog.signals.items() if signal.kind == "rate"])
    values = ["q500", "q025", "q975"]
    ordered.loc[~is_rate, values] = ordered.loc[~is_rate, values].round()
    return ordered[["region", "name", "signal", *names]].rename(columns=names)


def leaderboard(publication: Path) -> pd.DataFrame:
    """The models by their recent weekly scores, best first. Live and replayed forecasts are ranked apart."""
    accuracy = pd.read_parquet(publication / "accuracy.parquet")
    weeks = accuracy[accuracy["period"] == "week"].sort_values(["mode", "signal", "revised", "relative_wis"])
    return weeks[["signal", "mode", "revised", "model", "forecasts", "relative_wis", "coverage_50", "coverage_95"]]


def problem_counts(publication: Path) -> pd.DataFrame:
    """Each kind of problem, most frequent first, with its newest example."""
    problems = pd.read_parquet(publication / "problems.parquet", columns=["kind", "date", "detail"])
    kinds = problems.sort_values("date", na_position="first").groupby("kind", as_index=False)
    return kinds.agg(count=("detail", "size"), example=("detail", "last")).sort_values("count", ascending=False)
