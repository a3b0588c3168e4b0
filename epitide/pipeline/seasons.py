"""One origin's seasons, from its data and the sample paths of its stored forecasts."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Final
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from epitide.config.seasons import SeasonRule
from epitide.models.detection.seasons import (
    PEAKS,
    SEASON_SUMMARIES,
    SEASONS,
    outlook_tables,
    scores,
    seasonal_series,
    summary_table,
)
from epitide.models.ensemble.paths import PeriodPaths
from epitide.models.execution.workers import Workers
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.paths import stored_paths
from epitide.quality.prepare import Prepared
from epitide.reports.site.weeks import weekly_panel
from epitide.storage.batches import Batch, read_recipe
from epitide.storage.database.connection import Database, open_store
from epitide.storage.forecasts import ensemble_forecasts
from epitide.storage.seasons import add_outlooks, has_outlooks, outlooks_near_peaks
from epitide.strata import region_of
from epitide.tables import coded, decoded, stacked
from epitide.vocabulary import QUANTILE_LEVELS, WEEKDAYS

logger = logging.getLogger(__name__)

SEASON_TABLES: Final = {
    "seasons": SEASONS,
    "peaks": PEAKS,
    "season_summaries": SEASON_SUMMARIES,
    "season_scores": scores.SEASON_SCORES,
}
_OUTLOOK_KEY: Final = ["region", "signal", "season"]

# The forecast and the publication both ask, with the number of the batch.
_FOUND: Final[WeakKeyDictionary[Prepared, tuple[int, dict[str, pd.DataFrame]]]] = WeakKeyDictionary()


def season_tables(data: Prepared, forecasts: pd.DataFrame, recipe: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """`seasons` and `peaks`, which are `coded`, and `season_summaries`. The arguments are as in `stored_paths`."""
    config, workers, parts = data.config, Workers.of(data.config.training), list[dict[str, pd.DataFrame]]()
    for panel, name, paths in seasonal_signals(data, forecasts, recipe):
        work = partial(_tables_of, name=name, rules=config.seasons, seed=config.forecast.seed)
        take = partial(_partition, replace(panel, signals={name: panel.signals[name]}, events={}), paths)
        parts += workers.map_partitions(work, take, len(panel.regions))
    found = {
        name: stacked([part.pop(name) for part in parts], SEASON_TABLES[name])
        for name in ("seasons", "peaks", "season_summaries")
    }
    found["season_summaries"] = decoded(found["season_summaries"])
    for rule in config.seasons:
        _warn_if_idle(rule, found["season_summaries"])
    return found


def seasonal_signals(
    data: Prepared, forecasts: pd.DataFrame, recipe: Mapping[str, Any]
) -> Iterator[tuple[Panel, str, PeriodPaths | None]]:
    """Daily series are taken by whole weeks."""
    config, forecasts = data.config, forecasts[forecasts["period"] != "day"]
    for panel in data.panels:
        whole = weekly_panel(panel, WEEKDAYS.index(config.forecast.week_ends))
        # Most of the time would go into the paths of signals that have no season.
        signals = [
            name
            for name in panel.forecast_signals
            if len(whole.dates) and any(seasonal_series(whole, name, None, config.seasons))
        ]
        for _, name, paths in stored_paths(forecasts, [panel], recipe, signals):
            yield whole, name, paths.get(whole.period)


def _partition(panel: Panel, paths: PeriodPaths | None, rows: slice) -> tuple[Panel, PeriodPaths | None]:
    return panel.take(rows), paths and replace(paths, values=paths.values[rows])


def _tables_of(
    partition: tuple[Panel, PeriodPaths | None], name: str, rules: Sequence[SeasonRule], seed: int
) -> dict[str, pd.DataFrame]:
    found = list(seasonal_series(partition[0], name, partition[1], rules, seed))
    made = {**outlook_tables(found), "season_summaries": summary_table(found)}
    return {name: coded(table) for name, table in made.items()}


def _warn_if_idle(rule: SeasonRule, summaries: pd.DataFrame) -> None:
    series = zip(summaries["signal"], summaries["region"], summaries["season"], strict=True)
    names = {season for signal, region, season in series if rule.applies_to(signal, region_of(region))}
    if not names and (rule.seasonal or (rule.seasonal is None and rule.start_month)):
        logger.warning("[[seasons]]: a rule finds no series. Check its region. Under a year of data needs start_month.")
    if names and (absent := sorted(set(rule.leave_out) - names)):
        logger.warning("[[seasons]]: there is no %s to leave out, only %s.", absent[0], ", ".join(sorted(names)))


def keep_outlooks(data: KnownData, batch: Batch) -> None:
    """Those of a week's first whole batch, to be scored later."""
    with open_store(data.workspace) as db:
        if batch.purpose == "trial" or batch.regions or has_outlooks(db, batch.origin_date):
            return
        forecasts, recipe = ensemble_forecasts(db, [batch.batch]), read_recipe(db, batch.batch)
    data.release_memory()
    found = season_tables(data, forecasts, recipe)
    _FOUND[data] = batch.batch, found
    if len(peaks := found["peaks"]):
        # Both tables list the series in one order, each with its rows together.
        changes = [np.diff(peaks[key].cat.codes, prepend=-1) for key in _OUTLOOK_KEY]
        firsts = np.flatnonzero(np.any(changes, axis=0))
        heights = found["seasons"]["value"][found["seasons"]["measure"] == "peak_value"].to_numpy()
        rows = peaks.iloc[firsts][[*_OUTLOOK_KEY, "date"]].rename(columns={"date": "first_date"})
        rows["chances"] = pd.Series(np.split(peaks["probability"].to_numpy(), firsts[1:]), rows.index)
        rows["heights"] = pd.Series(list(heights.reshape(len(firsts), len(QUANTILE_LEVELS))), rows.index)
        with open_store(data.workspace) as db:
            add_outlooks(db, batch.batch, rows)


def published_seasons(db: Database, data: Prepared, forecasts: pd.DataFrame, batch: int) -> dict[str, pd.DataFrame]:
    """`season_tables`, and `season_scores`, which are against the peaks as they are known now."""
    made_for, found = _FOUND.pop(data, (None, {}))
    if made_for != batch:
        found = season_tables(data, forecasts, read_recipe(db, batch))
    finished = found["season_summaries"].query("finished")
    outlooks = outlooks_near_peaks(db, data.vantage, finished, scores.WEEKS_BEFORE, scores.WEEKS_AFTER)
    return found | {"season_scores": scores.score_outlooks(outlooks)}
