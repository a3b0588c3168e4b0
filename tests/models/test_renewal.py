import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, FittedModel, Targets
from epitide.models.forecasters.renewal import Renewal
from epitide.panel import Panel

SUNDAY = dt.date(2024, 3, 3)
DAYS = np.arange(-140, 28)


def predict(counts, period="day", regions=None, **settings):
    panel = Panel.from_counts({"cases": counts}, SUNDAY, period)
    panel = replace(panel, regions=regions or panel.regions)
    return Renewal(**settings).predict(FittedModel(), panel, Context(Targets.of(panel, ForecastSettings())))["cases"]


@pytest.mark.parametrize("late", [0, 3])
def test_undamped_growth_and_the_weekday_pattern_carry_on(late):
    truth = 1e5 * np.exp(0.03 * DAYS) * np.resize([0.4, 1.5, 1.3, 1.2, 1.1, 0.9, 0.6], len(DAYS))
    counts = np.where(-late > DAYS, truth, np.nan)[:140]
    paths = predict(counts, damping=1, samples=3000).values[0]
    np.testing.assert_allclose(np.median(paths, axis=0), truth[140:], rtol=0.08)


@pytest.mark.parametrize("rate", [-0.04, 0.04])
def test_weekly_growth_fades_by_the_damping(rate):
    weeks = (1e5 * np.exp(rate * DAYS[:140])).reshape(-1, 7).sum(axis=1)
    medians = np.median(predict(weeks, "week", damping=0.5, samples=5000).values[0], axis=0)
    share_of_growth = np.diff(np.log([weeks[-1], *medians])) / (7 * rate)
    np.testing.assert_allclose(share_of_growth, 0.5 ** np.arange(1, 5), atol=0.07)


def test_a_series_has_the_same_paths_whatever_its_company():
    counts = np.random.default_rng(0).poisson(80, (40, 140)).astype(float)
    counts[33, -15:] = np.nan
    together = predict(counts, samples=50).values[35]
    np.testing.assert_array_equal(predict(counts[35], regions=("R36",), samples=50).values[0], together)


def test_a_series_without_a_trend_is_declined_and_an_explosive_one_stays_finite():
    prediction = predict([np.zeros(140), np.r_[np.zeros(133), np.full(7, 1e8)]])
    assert prediction.declined == {"R1": "needs a recent total of 12, has 0"}
    assert np.isnan(prediction.values[0]).all()
    assert np.isfinite(prediction.values[1]).all()
