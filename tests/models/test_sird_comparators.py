import datetime as dt

import numpy as np
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Targets
from epitide.models.forecasters.papers.sird.comparators import (
    ArimaSird,
    ConstantRates,
    RateArima,
    Sird,
    forecast_arima,
    forecast_windows,
    tune,
)
from epitide.models.forecasters.papers.sird.rates import Compartments, rebuild
from epitide.panel import Panel

START = Compartments.from_totals([500], [100], [5], 1e5)
RATES = np.array([0.15, 0.08, 0.004])
COMPARATORS = [ConstantRates(14), ConstantRates(366, "counts"), RateArima(30, (1, 0, 1)), RateArima(366, (1, 1, 1))]


def noisy_epidemic():
    return rebuild(START, RATES * np.random.default_rng(0).gamma(4, 1 / 4, (80, 3)))


@pytest.mark.parametrize("comparator", COMPARATORS)
def test_constant_rates_are_carried_on_from_the_very_next_day(comparator):
    epidemic = rebuild(START, np.tile(RATES, (2, 80, 1)))
    forecasts = forecast_windows(comparator, epidemic, [20, 60], 14)
    np.testing.assert_allclose(forecasts.counts, epidemic.windows([34, 74], 14).counts, rtol=1e-6)


@pytest.mark.parametrize("comparator", COMPARATORS)
def test_a_window_is_forecast_as_if_nothing_later_were_known(comparator):
    epidemic = noisy_epidemic()
    among_others = forecast_windows(comparator, epidemic, [25, 70], 7)[0]
    alone = forecast_windows(comparator, epidemic.between(0, 26), [25], 7)[0]
    np.testing.assert_allclose(among_others.counts, alone.counts, rtol=1e-6)


def test_the_fit_to_counts_is_the_least_squares_one():
    epidemic = noisy_epidemic()

    def squared_error(rates):
        return ((rebuild(epidemic.between(0, 1), np.tile(rates, (79, 1))).counts - epidemic.counts[1:]) ** 2).sum()

    fitted = ConstantRates(79, "counts").rates(epidemic, 1)[0]
    nearby = fitted * (1 + 0.002 * np.vstack([np.eye(3), -np.eye(3)]))
    assert squared_error(fitted) < min(map(squared_error, [*nearby, ConstantRates(79).rates(epidemic, 1)[0]]))


@pytest.mark.parametrize(("ar", "d", "ma"), [(0.7, 0, 0), (0, 0, 0.6), (0.6, 0, 0.4), (0, 1, -0.6), (0.5, 1, 0.3)])
def test_arima_forecasts_as_the_planted_process_would(ar, d, ma):
    errors = np.random.default_rng(1).normal(size=(8, 2000))
    y = np.zeros_like(errors)
    for day in range(1, 2000):
        y[:, day] = ar * y[:, day - 1] + errors[:, day] + ma * errors[:, day - 1]
    path = (ar * y[:, -1:] + ma * errors[:, -1:]) * ar ** np.arange(3)
    series, expected = (y.cumsum(axis=1), y.sum(axis=1)[:, None] + path.cumsum(axis=1)) if d else (5 + y, 5 + path)
    assert np.abs(forecast_arima(series, (int(ar != 0), d, int(ma != 0)), 3) - expected).mean() < 0.1


def test_tuning_takes_a_short_window_after_a_change_and_a_long_one_under_noise():
    candidates = [ConstantRates(40), ConstantRates(2)]
    changed = rebuild(START, np.repeat([RATES, RATES * [0.4, 1, 1]], 40, axis=0))
    assert tune(candidates, changed, [50, 55, 60], 14).window == 2
    assert tune(candidates[::-1], noisy_epidemic(), np.arange(45, 65), 14).window == 40


@pytest.mark.parametrize("preset", ["quick", "published"])
@pytest.mark.parametrize("kind", [Sird, ArimaSird])
def test_the_forecasters_follow_steady_growth_in_every_signal(kind, preset):
    active = 1000 * 1.03 ** np.arange(74)
    counts = {"cases": 0.1 * active, "recovered": 0.068 * active, "deaths": 0.002 * active}
    panel = Panel.from_counts({name: daily[:60] for name, daily in counts.items()}, dt.date(2024, 3, 3))
    forecaster, context = kind(preset=preset), Context(Targets.of(panel, ForecastSettings(days=14, weeks=2)))
    predictions = forecaster.predict(forecaster.fit(panel, context), panel, context)
    for name, daily in counts.items():
        np.testing.assert_allclose(predictions[name].values[0], daily[60:], rtol=0.03)
