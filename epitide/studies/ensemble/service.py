"""The service's own models, run over the same origins as the paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, FittedModel, Forecaster, Targets
from epitide.models.execution.prediction import forecast_panel
from epitide.panel import Floats, Panel
from epitide.problems import ProblemKind
from epitide.studies.checkpoints import Result
from epitide.studies.ensemble.data import COUNTRIES, POPULATIONS
from epitide.studies.ensemble.published import DAYS, HORIZON, KNOWN_DAYS, TEST_DAYS, TRAINING_DAYS
from epitide.vocabulary import ENSEMBLE, MEDIAN, QUANTILE_COLUMNS

UPDATE_EVERY_DAYS = 14


def replay(known: Mapping[str, Floats], forecasters: Sequence[Forecaster], seed: int, test_span: bool) -> Result:
    """The ensemble's medians by signal, [country, origin, day ahead]. Without `test_span`, only the final origin's.

    Models are fitted in full at the first and final origins, and updated in between. One forecast a week joins the
    track record, target by target as its outcome becomes known.
    """
    medians = {signal: np.full((len(COUNTRIES), TEST_DAYS + 1, HORIZON), np.nan) for signal in known}
    models: dict[str, FittedModel] = {}
    weekly: list[pd.DataFrame] = []
    failures: set[str] = set()
    for origin in range(TRAINING_DAYS if test_span else KNOWN_DAYS, KNOWN_DAYS + 1):
        panel, elapsed = _panel(known, origin), origin - TRAINING_DAYS
        context = Context(Targets.of(panel, ForecastSettings()), seed)
        if weekly:
            context = replace(context, track_record=_with_outcomes(pd.concat(weekly), panel))
        able = [forecaster for forecaster in forecasters if forecaster.signals(panel)]
        if origin in (TRAINING_DAYS, KNOWN_DAYS):
            models = {one.name: one.fit(panel, context, models.get(one.name)) for one in able}
        elif elapsed % UPDATE_EVERY_DAYS == 0:
            models = {one.name: one.update(models[one.name], panel, context) for one in able}
        made = forecast_panel([(one, models[one.name]) for one in able], panel, context)
        failures |= {problem.detail for problem in made.problems if problem.kind == ProblemKind.MODEL_FAILED}
        if elapsed % 7 == 0:
            weekly.append(made.table)
        table = made.table
        rows = table[(table["model"] == ENSEMBLE) & (table["period"] == "day") & (table["horizon"] <= HORIZON)]
        for signal, found in rows.groupby("signal"):
            countries, ahead = pd.Index(COUNTRIES).get_indexer(pd.Index(found["region"])), found["horizon"] - 1
            medians[str(signal)][countries, elapsed, ahead] = found[QUANTILE_COLUMNS[MEDIAN]]
    return {**medians, "failures": sorted(failures)}


def _panel(known: Mapping[str, Floats], origin: int) -> Panel:
    """A panel holds no negative count."""
    counts = {signal: values[:, :origin].clip(min=0) for signal, values in known.items()}
    panel = Panel.from_counts(counts, DAYS[origin].date(), population=list(POPULATIONS.values()))
    return replace(panel, regions=COUNTRIES)


def _with_outcomes(forecasts: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """The forecasts whose target is in the panel, with its value as `observed`."""
    record = forecasts[forecasts["target_date"] < pd.Timestamp(panel.origin)].reset_index(drop=True)
    totals = np.stack([signal.values.cumsum(axis=1) for signal in panel.signals.values()])
    signal = pd.Index(list(panel.signals)).get_indexer(pd.Index(record["signal"]))
    country = pd.Index(panel.regions).get_indexer(pd.Index(record["region"]))
    last = np.searchsorted(panel.dates, record["target_date"].to_numpy().astype("datetime64[D]"))
    length = np.where(record["period"] == "week", 7, 1)
    return record.assign(observed=totals[signal, country, last] - totals[signal, country, last - length])
