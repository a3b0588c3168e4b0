"""A replayed workspace's weekly forecasts, and the ensemble as it would have been without each member."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from epitide import tables, track_record
from epitide.errors import InputError
from epitide.models.contract import Quantiles, Targets
from epitide.models.execution.checks import Checked
from epitide.models.forecasting import Setup
from epitide.models.replay import Replay
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.storage.batches import list_batches
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import read_forecasts
from epitide.vocabulary import ENSEMBLE, QUANTILE_COLUMNS, Vantage
from epitide.workspace import Workspace


def stored_weeks(workspace: Workspace, origins: Iterable[dt.date]) -> pd.DataFrame:
    """Every model's newest forecasts from those of `origins` that were replayed."""
    if not workspace.database.is_file():
        raise InputError(f"{workspace.root} holds no replay. Make one with `league.py --keep`.")
    parts = [tables.empty(tables.FORECASTS)]
    with open_store(workspace) as db:
        for origin in origins:
            for batch in list_batches(db, origin, origin)[-1:]:
                if batch.revised or batch.known_on > origin:
                    raise InputError(f"The forecasts from {origin} used later data, so they cannot be ranked.")
                parts.append(read_forecasts(db, [batch.batch]).query("period == 'week'"))
    return pd.concat(parts, ignore_index=True)


def recombine(
    workspace: Workspace, stored: pd.DataFrame, left_out: Iterable[str | None]
) -> dict[str | None, pd.DataFrame]:
    """Run the ensemble again over the stored forecasts, once without each of `left_out`. None leaves nothing out.

    Each run has a track record of its own, so it earns its own weights and calibration.
    """
    setup = Setup.of(workspace.config, sorted(set(stored["model"]) - {ENSEMBLE}))
    replays = {
        name: Replay(replace(setup, members=[one for one in setup.members if one.name != name])) for name in left_out
    }
    made = {name: [] for name in replays}
    for origin, forecasts in stored.groupby("origin_date"):
        data = KnownData(workspace, Vantage(origin.date(), origin.date()))
        truths = data.truths(since=track_record.first_day(origin.date()))
        predicted = {
            (one.name, panel.calendar): _as_predicted(forecasts[forecasts["model"] == one.name], panel, setup)
            for one in setup.members
            for panel in data.panels
        }
        for name, replay in replays.items():
            made[name].append(replay.forecast(data.panels, truths, predicted).table.query("model == @ENSEMBLE"))
    return {name: pd.concat(parts, ignore_index=True).query("period == 'week'") for name, parts in made.items()}


def _as_predicted(rows: pd.DataFrame, panel: Panel, setup: Setup) -> dict[str, Checked]:
    """Only weeks are stored here. The check of the ensemble wants its days too, so each week's mean day stands in."""
    targets = Targets.of(panel, setup.forecast).with_ended(panel)
    by_target = rows.set_index(["signal", "region", "target_date"])[QUANTILE_COLUMNS]
    wanted = pd.MultiIndex.from_product([panel.forecast_signals, panel.regions, targets.weeks.astype(tables.DATE)])
    values = by_target.reindex(wanted).to_numpy(float).reshape(*wanted.levshape, -1)
    week_of_day = targets.week_of(targets.days)
    return {
        signal: Checked(Quantiles(weeks[:, week_of_day] / 7, weeks), frozenset())
        for signal, weeks in zip(panel.forecast_signals, values, strict=True)
    }
