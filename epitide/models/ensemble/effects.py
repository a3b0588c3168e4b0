"""What each covariate did to the ensemble's forecast: the members' forecasts without it, combined in the same way."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.contract import Forecaster, Targets
from epitide.models.execution.prediction import Outcomes, covered, made_by
from epitide.panel import Panel
from epitide.vocabulary import ENSEMBLE, MEDIAN


def explained_by(panel: Panel, signal: str) -> list[str]:
    """The signals that are not forecast, and are not unrelated to this one."""
    others = sorted(panel.signals.keys() - set(panel.forecast_signals))
    return [other for other in others if not {signal, other} <= panel.unrelated]


def covariate_effects(
    outcomes: Outcomes,
    members: Sequence[Forecaster],
    signal: str,
    panel: Panel,
    targets: Targets,
) -> Iterator[pd.DataFrame]:
    """Rows of `tables.COVARIATE_EFFECTS`, for the weeks or months ahead and each signal that is not forecast."""
    forecasts = made_by(outcomes)
    ensemble = forecasts.pop(ENSEMBLE)
    made = {name: one for name, one in forecasts.items() if covered(one).any()}
    rows, dates = np.flatnonzero(panel.signals[signal].forecast), targets.ahead.weeks
    for covariate in explained_by(panel, signal):
        told_less = [name for name, one in made.items() if covariate in one.without]
        silent = [one for one in members if one.name in made and not made[one.name].without]
        medians = np.full((len(rows), len(dates)), np.nan)
        if told_less:
            medians = ensemble.without[covariate].weeks[rows, targets.ended_weeks :, MEDIAN]
        columns = {
            "region": np.repeat(np.array(panel.regions, dtype=object)[rows], len(dates)),
            "signal": signal,
            "origin_date": pd.Timestamp(panel.origin),
            "target_date": np.tile(dates, len(rows)),
            "period": panel.main_period,
            "covariate": covariate,
            "without": medians.ravel(),
            "models": ", ".join(sorted(told_less)),
            "unmeasured": ", ".join(sorted(one.name for one in silent if _reads_others(one))),
        }
        yield tables.conform(pd.DataFrame(columns), tables.COVARIATE_EFFECTS)


def _reads_others(member: Forecaster) -> bool:
    able = member.capabilities
    return able.uses_covariates or able.combines or bool(able.required_signals)
