"""Passing the nowcast's uncertainty on to the forecasts that start from it."""

from dataclasses import replace

import numpy as np

from epitide.models.contract import Quantiles
from epitide.models.history import NORMAL_QUANTILES
from epitide.panel import Floats, Panel, Signal, last_observed
from epitide.vocabulary import MEDIAN


def widen_by_nowcast(quantiles: Quantiles, panel: Panel, signal: Signal) -> Quantiles:
    """An error in the newest week shifts a whole forecast, so the log-scale variances add.

    The window models' trend already allows for part of it. Calibration takes up what is counted twice.
    """
    if signal.nowcast_sd is None:
        return quantiles
    rows = np.arange(len(panel.regions))[:, None]
    newest_week = (last_observed(signal.values)[:, None] - np.arange(7 // panel.period_days)).clip(min=0)
    sd = signal.nowcast_sd[rows, newest_week].mean(axis=1)
    return replace(quantiles, days=_widen(quantiles.days, sd), weeks=_widen(quantiles.weeks, sd))


def _widen(values: Floats, sd: Floats) -> Floats:
    logs = np.log1p(np.maximum(values, 0))
    median = logs[..., [MEDIAN]]
    widened = median + np.sign(NORMAL_QUANTILES) * np.hypot(logs - median, sd[:, None, None] * NORMAL_QUANTILES)
    return np.where(sd[:, None, None] > 0, np.expm1(widened), values)
