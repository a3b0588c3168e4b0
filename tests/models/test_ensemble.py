import datetime as dt

import numpy as np
import pandas as pd
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Targets
from epitide.models.forecasters.ensemble import Ensemble
from epitide.models.history import NORMAL_QUANTILES
from epitide.panel import Panel
from epitide.vocabulary import QUANTILE_COLUMNS

ORIGIN = dt.date(2024, 6, 2)
PANEL = Panel.from_counts({"cases": np.full((1, 30), 100)}, ORIGIN, "week")
TARGETS = Targets.of(PANEL, ForecastSettings(weeks=1))


def track_record(medians, weeks):
    rows = [
        {
            "model": model,
            "region": "R1",
            "signal": "cases",
            "period": "week",
            "horizon": 1,
            "origin_date": pd.Timestamp(ORIGIN - dt.timedelta(weeks=back)),
            "target_date": pd.Timestamp(ORIGIN - dt.timedelta(weeks=back, days=-6)),
            "observed": 100.0,
            **dict(zip(QUANTILE_COLUMNS, median * np.exp(0.1 * NORMAL_QUANTILES), strict=True)),
        }
        for model, median in medians.items()
        for back in range(1, weeks + 1)
    ]
    return pd.DataFrame(rows)


def shares(medians, weeks, members=None, **settings):
    ensemble = Ensemble(**settings)
    model = ensemble.fit(PANEL, Context(TARGETS, track_record=track_record(medians, weeks)))
    weights = ensemble.member_weights(model, "cases", members or medians, TARGETS)
    return {name: float(weight[0]) for name, weight in weights.items()}


def test_the_better_member_earns_more_and_more_so_with_a_longer_record():
    short, long = (shares({"arima": 115, "pooled": 105}, weeks)["pooled"] for weeks in (1, 12))
    assert 0.5 < short < long


def test_members_whose_errors_cancel_keep_equal_weights():
    assert shares({"arima": 125, "pooled": 80}, 12) == pytest.approx({"arima": 0.5, "pooled": 0.5}, abs=0.02)


def test_a_new_member_starts_with_an_average_weight():
    assert shares({"arima": 150, "pooled": 100}, 12, ["arima", "pooled", "renewal"])["renewal"] == pytest.approx(1 / 3)


def test_earning_can_be_switched_off():
    assert shares({"arima": 150, "pooled": 100}, 12, earn_weights=False) == {"arima": 0.5, "pooled": 0.5}
