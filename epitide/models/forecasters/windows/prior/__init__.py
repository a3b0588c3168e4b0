"""The prior: a small network that learned in advance how epidemics rise and turn, from simulated and past ones."""

from dataclasses import replace

import numpy as np

from epitide.models.forecasters.windows.examples import FEWEST_WEEKS
from epitide.models.forecasters.windows.features import Features
from epitide.models.forecasters.windows.history import History, read
from epitide.models.forecasters.windows.prior.inputs import WEEKS_AHEAD, inputs_of
from epitide.models.forecasters.windows.prior.network import newest_before
from epitide.models.forecasters.windows.quantiles import changes_at
from epitide.models.forecasters.windows.trend import STANDARD_QUANTILES, Trend, damped_trend
from epitide.panel import Floats
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

LEADS = 7 * np.arange(1, WEEKS_AHEAD + 1)
_SHOULDER = QUANTILE_LEVELS.index(0.15)


def from_prior(history: History, features: Features) -> Features:
    """With the prior in the damped trend's place."""
    quantiles = _expected_changes(history, features)
    spread = (quantiles[..., -1 - _SHOULDER] - quantiles[..., _SHOULDER]) / (-2 * STANDARD_QUANTILES[_SHOULDER])
    return replace(features, trend=Trend(quantiles[..., MEDIAN], spread), prior=quantiles)


def _expected_changes(history: History, features: Features) -> Floats:
    """[window, lead, level]. The damped trend stands in within the first week, and where nothing is seen yet."""
    inputs = inputs_of(history, features.windows, features.state)
    by_week = newest_before(history.panel.origin).changes(inputs, damped_trend(features.state, features.now, LEADS))
    by_lead = changes_at(by_week, LEADS, np.tile(features.leads, (len(inputs), 1)))
    weeks = np.isfinite(read(history.logs, features.windows, history.weeks_back(53))).sum(axis=1)
    has_cases = history.first_case[features.windows.rows] <= features.windows.anchors
    applies = ((weeks >= FEWEST_WEEKS) & has_cases)[:, None] & (features.leads >= LEADS[0])
    return np.where(applies[..., None], by_lead, features.trend.quantiles())
