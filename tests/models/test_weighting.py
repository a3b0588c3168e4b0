import numpy as np
import pytest

from epitide.models.ensemble.weights import exponential_weights, search_rate


def test_known_errors_give_the_known_weights():
    losses = np.square([[0.1, 0.2], [0.3, 0.4]]).sum(axis=1)
    np.testing.assert_allclose(exponential_weights(losses, 1), [0.549834, 0.450166], atol=1e-6)


def test_the_softmax_equals_updating_day_by_day():
    losses = np.random.default_rng(0).random((30, 5, 3))
    weights = np.full((5, 3), 1 / 3)
    for day in losses:
        weights *= np.exp(-0.7 * day)
        weights /= weights.sum(axis=-1, keepdims=True)
    np.testing.assert_allclose(exponential_weights(losses.sum(axis=0), 0.7), weights)


def test_huge_losses_do_not_underflow():
    np.testing.assert_allclose(exponential_weights([1e9, 1e9 + np.log(3)], 1), [0.75, 0.25], atol=1e-6)


def test_a_member_without_a_loss_gets_no_weight():
    losses = [[1, np.nan, 5], [np.inf, 2, np.nan], [np.nan] * 3]
    np.testing.assert_array_equal(exponential_weights(losses, 0), [[0.5, 0, 0.5], [0, 1, 0], [0, 0, 0]])


def test_a_negative_rate_is_refused():
    with pytest.raises(ValueError, match="0 or more"):
        exponential_weights([1, 2], -1)


def test_a_member_that_is_always_better_earns_the_highest_rate():
    found = search_rate(np.tile([0.1, 0.5], (10, 1, 1)), np.zeros((10, 1)))
    assert found.rate == 1
    np.testing.assert_allclose(found.weights[0], 1 / (1 + np.exp(-10 * 0.24)))


def test_members_that_take_turns_keep_equal_weights():
    forecasts = np.tile([[[1.0, 0.0]], [[0.0, 1.0]]], (5, 1, 1))
    found = search_rate(forecasts, np.zeros((10, 1)))
    assert (found.rate, found.rmse, found.weights.tolist()) == (0, 0.5, [0.5, 0.5])


def test_a_round_teaches_nothing_until_its_outcome_is_known():
    forecasts, observed = np.tile([0.0, 1.0], (3, 2, 1)), np.zeros((3, 2))
    assert search_rate(forecasts[:1], observed[:1]).rate == 0
    assert search_rate(forecasts[:2], observed[:2]).rate == 1


def test_incomplete_targets_are_left_out():
    forecasts = np.array([[[0.2, 0.4], [9.0, np.nan], [9.0, 0.0]]])
    assert search_rate(forecasts, np.array([[0.0, 0.0, np.nan]])).rmse == pytest.approx(0.3)
