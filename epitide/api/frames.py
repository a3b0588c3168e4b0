"""Forecasting a DataFrame, with no workspace and no Prefect."""

import datetime as dt
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epitide.api.days import Day, as_date
from epitide.api.tables import with_plain_types
from epitide.config.base import parse_settings
from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.errors import InputError
from epitide.models.contract import Context, Forecaster, Targets
from epitide.models.execution.prediction import forecast_panel
from epitide.models.registry import load_forecasters
from epitide.panel import Panel
from epitide.problems import Problem
from epitide.quality.cleaning.clean import clean_all
from epitide.quality.panels import build_panels
from epitide.quality.reported import reported_blocks
from epitide.quality.series import unadjusted_series
from epitide.reports.exports.tables import long_forecasts
from epitide.sources.parse import parse
from epitide.tables import FORECASTS, empty, problem_table

_SOURCE = "frame"


@dataclass(frozen=True)
class Forecast:
    """The `forecasts` and `problems` tables, with the columns that `epitide export` gives them."""

    forecasts: pd.DataFrame
    problems: pd.DataFrame


def forecast(
    data: pd.DataFrame,
    *,
    origin: Day | None = None,
    models: Sequence[str | Forecaster] | None = None,
    days: int = 28,
    weeks: int = 4,
    cumulative: bool = False,
    seed: int = 0,
) -> Forecast:
    """Clean and forecast a table with the columns `date`, `region`, perhaps `population`, and one for each signal.

    `origin` defaults to the day after the last value; later rows are ignored. `models` are the ensemble's members, by
    name or as objects. There are no earlier forecasts here, so the ensemble has earned no weights or calibration.
    """
    own = [model for model in models or () if isinstance(model, Forecaster)]
    named = None if models is None else [model for model in models if isinstance(model, str)]
    horizon = {"days": days, "weeks": weeks, "seed": seed, "models": named}
    config = parse_settings(Config, {"sources": {_SOURCE: _layout(data, cumulative)}, "forecast": horizon}, "forecast")
    forecasters = {forecaster.name: forecaster for forecaster in [*load_forecasters(config), *own]}
    panels, problems = _panels(data, config, None if origin is None else as_date(origin))
    parts = [empty(FORECASTS)]
    for panel in panels:
        context = Context(Targets.of(panel, config.forecast), seed)
        fitted = [(one, one.fit(panel, context)) for one in forecasters.values() if one.signals(panel)]
        made = forecast_panel(fitted, panel, context)
        parts.append(made.table)
        problems += made.problems
    return Forecast(with_plain_types(long_forecasts(pd.concat(parts, ignore_index=True))), problem_table(problems))


def _layout(data: pd.DataFrame, cumulative: bool) -> Mapping[str, Any]:
    signals = [str(name) for name in data.columns if name not in ("date", "region", "population")]
    if "date" not in data.columns or not signals or not data.columns.is_unique:
        raise InputError(
            f"The table needs a `date` column, and one column for each signal. It has: {_listed(data.columns)}."
        )
    return {
        "location": _SOURCE,
        "date": "date",
        **({"region": "region"} if "region" in data.columns else {"region_name": "all"}),
        **({"population_column": "population"} if "population" in data.columns else {}),
        "signals": {name: {"column": name, "cumulative": cumulative} for name in signals},
    }


def _panels(data: pd.DataFrame, config: Config, origin: dt.date | None) -> tuple[list[Panel], list[Problem]]:
    catalog = load_catalog(config)
    forecast_signals = [name for name, signal in catalog.signals.items() if signal.forecast]
    # Through a file, so that the table is read by the very rules of a delivery.
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "frame.parquet"
        data.astype(dict.fromkeys(data.select_dtypes(object, exclude="str").columns, "str")).to_parquet(
            file, index=False
        )
        parsed = parse(catalog.sources[_SOURCE], file)
    rows = with_plain_types(parsed.observations.dropna(subset="value"))
    rows = rows if origin is None else rows[rows["date"] < pd.Timestamp(origin)]
    if (dates := rows["date"][rows["signal"].isin(forecast_signals)]).empty:
        raise InputError(
            f"There is nothing to forecast: no earlier value, or only covariates ({_listed(catalog.signals)})."
        )
    origin = origin or dates.max().date() + dt.timedelta(days=1)
    rows = rows[rows["date"] < pd.Timestamp(origin)].assign(source=_SOURCE, as_of=pd.Timestamp(origin))
    series, clashes = unadjusted_series(rows, catalog.sources, catalog.signals)
    blocks = clean_all(reported_blocks(series, catalog.signals, origin), parsed.regions)
    panels, reasons = build_panels(blocks, parsed.regions, forecast_signals, origin)
    return panels, [*parsed.problems, *clashes, *(problem for block in blocks for problem in block.problems), *reasons]


def _listed(names: Iterable[object]) -> str:
    return ", ".join(map(str, names))
