import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Targets
from epitide.models.forecasters.windows import examples
from epitide.models.forecasters.windows.features import event_changes, features_of, usual_growth
from epitide.models.forecasters.windows.history import History, Windows, rolling_totals
from epitide.models.forecasters.windows.quantiles import changes_at, forecast_windows, to_quantiles
from epitide.models.forecasters.windows.trend import filter_state
from epitide.panel import Panel, weekday_of
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

MONDAY = dt.date(2024, 3, 4)
LEADS = np.array([7, 14, 21, 28, 35, 42])


def history_of(counts, period="day", origin=MONDAY):
    return History(Panel.from_counts({"cases": counts}, origin, period), "cases")


def forecast_with_growth(history, weekly_growth):
    """The forecast of a model that is certain of the growth."""
    windows = forecast_windows(history, {})
    changes = np.tile(weekly_growth * LEADS[:, None] / 7, (len(windows.rows), 1, len(QUANTILE_LEVELS)))
    targets = Targets.of(history.panel, ForecastSettings())
    return to_quantiles(history, windows, changes, LEADS, targets, {}), targets


def test_a_missing_day_keeps_the_weekday_pattern_and_is_never_an_anchor():
    days = np.tile([0.0, 10, 10, 10, 10, 10, 50], (1, 4))
    days[0, 20] = np.nan
    totals = rolling_totals(days)[0]
    assert np.isnan(totals[20])
    assert totals[21:].tolist() == [100] * 7


def test_aggregates_stay_out_of_the_shared_growth_unless_there_is_nothing_else():
    panel = history_of([[99, 99], [99, 999], [99, 999]], "week").panel
    assert History(replace(panel, aggregate=np.array([False, True, True])), "cases").comovement.growth[1] == 0
    shared = History(replace(panel, aggregate=np.ones(3, bool)), "cases").comovement.growth[1]
    assert shared == pytest.approx(np.log(10) - 0.5 / 3)


def test_a_regions_peers_are_those_that_have_moved_with_it():
    wave = 0.5 * np.sin(np.arange(60) / 3)
    history = history_of(1000 * np.exp([wave, wave, -wave, -wave]), "week")
    peers = history.peers(history.newest_windows(), np.arange(1 - history.logs.shape[1], 1))
    np.testing.assert_allclose(peers[:, 1:], history.growth[:, 1:], atol=0.02)


def test_the_filter_follows_a_large_count_and_smooths_a_small_one():
    history = history_of([[4999] * 19 + [5999], [4] * 19 + [5]], "week")
    state = filter_state(history, history.newest_windows())
    followed = (state.level - history.logs[:, -2]) / np.log(1.2)
    assert followed[0] > 0.9
    assert followed[1] < 0.8


def test_a_jump_between_the_only_two_weeks_is_not_taken_for_a_trend():
    history = history_of([5000, 12_000], "week")
    state = filter_state(history, history.newest_windows())
    assert 7000 < np.exp(state.level[0]) < 9000
    assert state.growth[0] < 0.1


def test_the_usual_growth_comes_from_the_other_years_alone():
    growth = np.zeros(150)
    growth[10:30] = growth[62:82] = 0.3
    history = history_of(1e4 * np.exp(growth.cumsum()), "week")
    usual = usual_growth(history, Windows(np.zeros(3, int), np.array([120, 68, 40])), LEADS[:2])
    np.testing.assert_allclose(usual, [[0.2, 0.2, 0.4], [0.1, 0.1, 0.2], [0, 0, 0]], atol=1e-3)


def test_an_event_is_seen_as_it_enters_and_leaves_the_week():
    holiday = np.zeros((1, 100))
    holiday[0, 27] = 1
    history = History(replace(history_of([9] * 30).panel, events={"holiday": holiday}), "cases")
    changes = event_changes(history, Windows(np.zeros(2, int), np.array([22, 29])), LEADS[:2])
    np.testing.assert_allclose(7 * changes, [[[0, 1], [0, 0]], [[1, -1], [1, -1]]])


@given(seed=st.integers(0, 1000), anchor=st.integers(10, 58), period=st.sampled_from(["day", "week"]))
def test_a_window_shows_nothing_after_its_anchor(seed, anchor, period):
    random = np.random.default_rng(seed)
    counts = np.where(random.random((2, 3, 60)) < 0.1, np.nan, random.poisson(50, (2, 3, 60)))
    changed = counts.copy()
    changed[:, :, anchor + 1 :] *= 9
    windows = Windows(np.arange(3), np.full(3, anchor))

    def seen(values):
        panel = Panel.from_counts({"cases": values[0], "tests": values[1]}, MONDAY, period)
        shown = features_of(History(panel, "cases"), [History(panel, "tests")], windows, LEADS)
        # Who a region's peers are is learned from the whole panel, as a coefficient is.
        changes = [block for name, block in shown.changes.items() if name != "peers"]
        return np.hstack([*changes, shown.noisiness, shown.conditions, shown.trend.centre, shown.trend.spread])

    np.testing.assert_allclose(seen(counts), seen(changed), atol=1e-9)


def test_changes_are_unknown_beyond_the_last_observation():
    changes = examples.changes_after(history_of([0, 9, 99], "week"), Windows(np.array([0]), np.array([1])), LEADS[:2])
    np.testing.assert_allclose(changes, [[np.log(10), np.nan]])


def test_recent_windows_are_drawn_more_and_runs_of_zeros_never():
    history = history_of([np.full(100, 5), np.zeros(100)], "week")
    windows = examples.draw_windows(history, 2000, 10, np.random.default_rng(0))
    assert set(windows.rows) == {0}
    assert (windows.anchors >= 80).sum() > 3 * (windows.anchors < 20).sum() > 0


def test_a_sample_of_windows_stands_for_the_same_evidence_as_all_of_them():
    history = history_of(np.full((20, 100), 5), "week")
    (few, scaled), (_, whole) = (examples.weigh_windows(history, n, 10, np.random.default_rng(0)) for n in (500, 5000))
    assert len(few.rows) == pytest.approx(500, rel=0.15)
    assert scaled.sum() == pytest.approx(whole.sum(), rel=0.1)


@pytest.mark.parametrize("weekday", range(7))
@pytest.mark.parametrize("lag", [0, 3, 9])
def test_forecasts_are_read_at_the_exact_lead_from_the_last_observation(weekday, lag):
    truth = 1e5 * np.exp(0.02 * np.arange(140))
    known = np.where(np.arange(100) < 100 - lag, truth[:100], np.nan)
    history = history_of(known, origin=MONDAY + dt.timedelta(weekday))
    forecast, targets = forecast_with_growth(history, 0.14)
    ends = (targets.weeks - history.panel.dates[0]).astype(int)
    np.testing.assert_allclose(forecast.weeks[0, :, MEDIAN], [truth[end - 6 : end + 1].sum() for end in ends], 1e-4)
    np.testing.assert_allclose(forecast.days[0, :, MEDIAN], truth[100:128], 2e-3)


def test_a_week_is_never_below_what_it_has_already_counted():
    forecast, _ = forecast_with_growth(history_of([10] * 59 + [5000]), -5)
    assert forecast.weeks[0, 0].min() == 5000


def test_days_follow_a_weekly_reporting_habit():
    forecast, targets = forecast_with_growth(history_of([0, 0, 7000, 0, 0, 0, 0] * 10), 0)
    wednesdays = weekday_of(targets.days) == 2
    np.testing.assert_allclose(forecast.days[0, wednesdays, MEDIAN], 7000, 0.02)
    assert forecast.days[0, ~wednesdays, MEDIAN].max() <= 2


@pytest.mark.parametrize(("mean", "shape"), [(2, 1e6), (30, 1e6), (1000, 20)])
def test_day_noise_matches_the_counts_own(mean, shape):
    truth = stats.nbinom(shape, shape / (shape + mean))
    forecast, _ = forecast_with_growth(history_of(truth.rvs((200, 70), random_state=0)), 0)
    np.testing.assert_allclose(forecast.days.mean(axis=(0, 1)), truth.ppf(QUANTILE_LEVELS), rtol=0.1, atol=1)


def test_beyond_the_last_lead_the_median_holds_and_the_spread_grows():
    changes = 1 + np.linspace(-1, 1, len(QUANTILE_LEVELS))[None, None]
    np.testing.assert_allclose(changes_at(changes, LEADS[:1], np.array([[28]]))[0, 0, [0, MEDIAN, -1]], [-1, 1, 3])
