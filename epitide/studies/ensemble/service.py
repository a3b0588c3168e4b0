"""The service's own models, run over the same origins as the paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Forecaster
from epitide.models.execution.fitting import Schedule
from epitide.models.forecasting import Setup
from epitide.models.replay import Replay
from epitide.panel import Floats, Panel
from epitide.problems import ProblemKind
from epitide.studies.checkpoints import Result
from epitide.studies.ensemble.data import COUNTRIES, POPULATIONS
from epitide.studies.ensemble.published import DAYS, HORIZON, KNOWN_DAYS, TEST_DAYS, TRAINING_DAYS
from epitide.vocabulary import ENSEMBLE, MEDIAN, QUANTILE_COLUMNS

UPDATE_EVERY_DAYS = 14


def replay(known: Mapping[str, Floats], members: Sequence[Forecaster], seed: int, test_span: bool) -> Result:
    """The ensemble's medians by signal, [country, origin, day ahead]. Without `test_span`, only the final origin's.

    Members are fitted in full at the first and final origins, and updated from time to time in between.
    """
    medians = {signal: np.full((len(COUNTRIES), TEST_DAYS + 1, HORIZON), np.nan) for signal in known}
    schedule = Schedule(refit_days=KNOWN_DAYS - TRAINING_DAYS, update_days=UPDATE_EVERY_DAYS)
    service, failures = Replay(Setup(members, forecast=ForecastSettings(seed=seed), schedule=schedule)), set[str]()
    for origin in range(TRAINING_DAYS if test_span else KNOWN_DAYS, KNOWN_DAYS + 1):
        panel, elapsed = _panel(known, origin), origin - TRAINING_DAYS
        made = service.forecast([panel], _truths(panel))
        failures |= {problem.detail for problem in made.problems if problem.kind == ProblemKind.MODEL_FAILED}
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


def _truths(panel: Panel) -> pd.DataFrame:
    """Every day, and the seven days up to each."""
    parts = []
    for name, signal in panel.signals.items():
        days = pd.DataFrame(
            signal.values.T, pd.Index(panel.dates, name="target_date"), pd.Index(COUNTRIES, name="region")
        )
        for period, values in {"day": days, "week": days.rolling(7).sum()}.items():
            parts.append(values.melt(value_name="observed", ignore_index=False).assign(signal=name, period=period))
    return pd.concat(parts).reset_index()
