import numpy as np
import pytest
from scipy.signal import lfilter

from epitide.errors import InputError
from epitide.models.evaluation.diagnostics import diagnose

NOISE = np.random.default_rng(0).normal(size=280)
WEEK = np.resize([-6.0, 3, 2, 1, 1, 1, -2], 280)


@pytest.mark.parametrize(("series", "differences"), [(NOISE, 0), (NOISE.cumsum(), 1), (NOISE.cumsum().cumsum(), 2)])
def test_a_series_is_differenced_as_often_as_it_was_summed(series, differences):
    found = diagnose(series, 7)
    assert (found.differences, found.seasonal_differences, found.seasonal) == (differences, 0, False)
    assert found.differenced_adf_p <= 0.05


def test_a_strong_season_is_recovered_and_differenced_away():
    found = diagnose(50 + WEEK + NOISE, 7)
    assert (found.differences, found.seasonal_differences, found.seasonal) == (0, 1, True)
    assert np.abs(found.parts["season"] - WEEK).mean() < 0.4
    np.testing.assert_allclose(found.parts[["trend", "season", "remainder"]].sum(axis=1), found.parts["observed"])


def test_a_weak_season_is_noticed_but_not_differenced():
    found = diagnose(0.3 * WEEK + NOISE, 7)
    assert (found.seasonal, found.seasonal_differences) == (True, 0)


def test_the_correlations_of_an_autoregression_decay_and_cut_off():
    correlations = diagnose(lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=1500)), None).correlations
    np.testing.assert_allclose(correlations.loc[1:2, ["acf", "pacf"]], [[0.6, 0.6], [0.36, 0]], atol=0.08)


def test_gaps_are_bridged_and_empty_ends_dropped():
    values = np.arange(24.0)
    values[[0, 10, 23]] = np.nan
    found = diagnose(values, 7)
    assert found.parts["observed"].to_dict() == {position: position for position in range(1, 23)}
    assert found.season is None


def test_an_exact_pattern_leaves_nothing_to_correlate():
    found = diagnose(WEEK, 7)
    assert (found.seasonal_differences, found.differences) == (1, 0)
    assert not found.correlations["acf"].any()


@pytest.mark.parametrize(("values", "message"), [(NOISE[:5], "need 20 values.*has 5"), (np.full(30, 4.0), "is 4,")])
def test_a_short_or_constant_series_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        diagnose(values, 7)
