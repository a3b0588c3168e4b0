"""The service's default ensemble, as one of the study's models."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.schema import ForecastSettings
from epitide.errors import EpitideError
from epitide.models.contract import Forecaster
from epitide.models.execution.fitting import Schedule
from epitide.models.forecasters.papers.joint.windows import HORIZON
from epitide.models.forecasters.papers.sird.rates import flows_and_exposures
from epitide.models.forecasting import Fits, ForecastStep, Setup
from epitide.panel import Floats, Panel, Signal
from epitide.studies.checkpoints import Result
from epitide.studies.joint.data import DAYS
from epitide.studies.joint.design import Trial
from epitide.studies.joint.published import FIRST_DAY
from epitide.vocabulary import ENSEMBLE, MEDIAN, QUANTILE_COLUMNS

DEFAULT_ENSEMBLE: Final = "Default ensemble"
DAYS_BETWEEN_UPDATES: Final = 28
_SIGNALS: Final = ("active", "recovered", "deaths")
# These levels are evenly spaced, so their mean is close to the expected value.
_EVEN_LEVELS: Final = QUANTILE_COLUMNS[2:-2]


def default_ensemble(trials: Sequence[Trial], members: Sequence[Forecaster]) -> Result:
    """Counts by the position of each of one group's trials.

    The models are fitted at the group's first test origin, and updated from time to time on the way to its last.
    """
    origins = sorted((int(end), position) for position, trial in enumerate(trials) for end in trial.ends)
    everyone = replace(trials[0], targets=tuple(sorted({target for trial in trials for target in trial.targets})))
    setup = Setup(
        members, forecast=ForecastSettings(days=HORIZON, weeks=3), schedule=Schedule(math.inf, DAYS_BETWEEN_UPDATES)
    )
    fits: Fits = {}
    counts: list[list[Floats]] = [[] for _ in trials]
    for end, position in origins:
        whole = panel_at(everyone, end)
        step = ForecastStep([whole], setup)
        fits = {(one.name, "day"): step.train(one, whole, fits.get((one.name, "day"))) for one in members}
        made = ForecastStep([panel_at(trials[position], end)], setup).run(fits)
        counts[position].append(_counts(made.table, trials[position], end))
    return {str(position): np.stack(windows, axis=1)[None] for position, windows in enumerate(counts)}


def panel_at(trial: Trial, end: int) -> Panel:
    """Every region's days up to position `end`. Only the targets are forecast."""
    known = trial.compartments.between(0, end + 1)
    cases, recovered, deaths = np.moveaxis(flows_and_exposures(known)[0], -1, 0)
    wanted = np.isin(np.arange(len(cases)), trial.targets) & np.isfinite(cases[:, -1])
    none = np.zeros(len(cases), dtype=bool)
    return Panel(
        origin=FIRST_DAY + dt.timedelta(days=int(end) + 1),
        period="day",
        dates=DAYS[: end + 1].to_numpy("datetime64[D]"),
        regions=tuple(map(str, range(len(cases)))),
        population=known.population,
        aggregate=none,
        signals={
            "cases": Signal("count", cases, cases, none),
            "active": Signal("level", known.active, known.active, wanted),
            "recovered": Signal("count", recovered, recovered, wanted),
            "deaths": Signal("count", deaths, deaths, wanted),
        },
    )


def _counts(table: pd.DataFrame, trial: Trial, end: int) -> Floats:
    """[target, day, 3]. Totals add up each day's expected count, since the medians of small counts sum too low."""
    wanted = pd.MultiIndex.from_product([list(map(str, trial.targets)), range(1, HORIZON + 1), _SIGNALS])
    rows = table[(table["model"] == ENSEMBLE) & (table["period"] == "day")]
    rows = rows.set_index(["region", "horizon", "signal"]).reindex(wanted)
    if rows[QUANTILE_COLUMNS[MEDIAN]].isna().any():
        raise EpitideError(f"The default ensemble left out a series in the trial '{trial.label}'.")
    median, mean = (
        values.to_numpy(float).reshape(len(trial.targets), HORIZON, -1)
        for values in (rows[QUANTILE_COLUMNS[MEDIAN]], rows[_EVEN_LEVELS].mean(axis="columns"))
    )
    totals = trial.compartments.counts[list(trial.targets), end, None, 1:] + mean[..., 1:].cumsum(axis=1)
    return np.concatenate([median[..., :1], totals], axis=-1)
