"""A replayed workspace's weekly forecasts, and the ensemble as it would have been without each member."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from epitide import tables
from epitide.errors import InputError
from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Prediction, Quantiles
from epitide.models.execution.prediction import forecast_panel
from epitide.models.registry import load_forecasters
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.train import Contexts
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import current_batches, read_forecasts
from epitide.vocabulary import BASELINE, ENSEMBLE, QUANTILE_COLUMNS, Vantage
from epitide.workspace import Workspace


def stored_weeks(workspace: Workspace, origins: Iterable[dt.date]) -> pd.DataFrame:
    """Every model's forecasts from those of `origins` that were replayed."""
    if not workspace.database.is_file():
        raise InputError(f"{workspace.root} holds no replay. Make one with `league.py --keep`.")
    parts = [tables.empty(tables.FORECASTS)]
    with open_store(workspace) as db:
        for origin in origins:
            if batches := [batch for batch in current_batches(db, origin) if batch.origin_date == origin]:
                if any(batch.revised or batch.known_on > origin for batch in batches):
                    raise InputError(f"The forecasts from {origin} used later data, so they cannot be ranked.")
                parts.append(read_forecasts(db, batches).query("period == 'week'"))
    return pd.concat(parts, ignore_index=True)


def recombine(
    workspace: Workspace, stored: pd.DataFrame, left_out: Iterable[str | None]
) -> dict[str | None, pd.DataFrame]:
    """Run the ensemble again over the stored forecasts, once without each of `left_out`. None leaves nothing out.

    Each run has a track record of its own, so it earns its own weights and calibration.
    """
    ensemble = load_forecasters(workspace.config, [BASELINE])[-1]
    made = {name: tables.empty(tables.FORECASTS) for name in left_out}
    models: dict[tuple[str | None, str], FittedModel] = {}
    for origin, forecasts in stored[stored["model"] != ENSEMBLE].groupby("origin_date"):
        data = KnownData(workspace, Vantage(origin.date(), origin.date()))
        for panel in data.panels:
            whole = Contexts(data).of(panel)
            members = [_stand_in(str(name), rows, panel, whole) for name, rows in forecasts.groupby("model")]
            for name, earlier in made.items():
                context = _without(name, earlier, whole)
                before = models.get((name, panel.calendar))
                model = ensemble.update(before, panel, context) if before else ensemble.fit(panel, context)
                models[name, panel.calendar] = model
                rest = [member for member in members if member[0].name != name]
                table = forecast_panel([*rest, (ensemble, model)], panel, context).table
                made[name] = pd.concat([earlier, table[table["model"] == ENSEMBLE]], ignore_index=True)
    return made


class _Stored(Forecaster):
    """Gives back stored weeks. It claims to combine, or the engine would add the nowcast's spread a second time."""

    capabilities: ClassVar[Capabilities] = Capabilities(combines=True)

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {signal: Quantiles(weeks[:, :0], weeks) for signal, weeks in model.arrays.items()}


def _stand_in(name: str, rows: pd.DataFrame, panel: Panel, context: Context) -> tuple[Forecaster, FittedModel]:
    weeks = context.targets.weeks.astype(tables.DATE)
    by_target = rows.set_index(["signal", "region", "target_date"])[QUANTILE_COLUMNS]
    wanted = pd.MultiIndex.from_product([panel.forecast_signals, panel.regions, weeks])
    values = by_target.reindex(wanted).to_numpy(float).reshape(*wanted.levshape, -1)
    forecaster = type(name, (_Stored,), {"name": name, "__module__": __name__})()
    return forecaster, FittedModel(arrays=dict(zip(panel.forecast_signals, values, strict=True)))


def _without(member: str | None, own_forecasts: pd.DataFrame, context: Context) -> Context:
    """Only weeks are asked for, because the store keeps few of the members' days."""
    record = context.track_record
    outcomes = record.loc[record["model"] == ENSEMBLE, [*tables.TARGET_KEY, "observed"]]
    others = record[~record["model"].isin([member, ENSEMBLE]) & (record["period"] == "week")]
    return replace(
        context,
        targets=replace(context.targets, days=np.empty(0, "datetime64[D]")),
        track_record=pd.concat([others, own_forecasts.merge(outcomes, on=tables.TARGET_KEY)], ignore_index=True),
    )
