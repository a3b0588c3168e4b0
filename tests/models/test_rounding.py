"""The decimals that a forecast keeps."""

import numpy as np
import pytest
from scipy.special import ndtri

from epitide.models.execution.rounding import FEWEST_STEPS, rounded
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

LEVELS = len(QUANTILE_LEVELS)


def test_the_decimals_follow_from_the_range():
    shape = np.linspace(0, 1, LEVELS)
    found = rounded(np.array([0.123456 + 7 * shape, 1000.123456 + 70 * shape, 0.123456 + 700 * shape]))
    expected = [[0.13, 0.44, 3.623456, 7.12], [1000.2, 1003.3, 1035.123456, 1070.1], [1, 32, 350.123456, 700]]
    np.testing.assert_array_equal(found[:, [0, 1, MEDIAN, -1]], np.float32(expected))


def test_at_any_scale_the_order_the_range_the_median_and_whole_numbers_hold():
    random = np.random.default_rng(0)
    level, spread = 10 ** random.uniform(-30, 30, (2, 5000, 1))
    spread[:4000] = level[:4000] * 10 ** random.uniform(-8, 2, (4000, 1))
    gaps = random.exponential(size=(5000, LEVELS)) * (random.random((5000, LEVELS)) < random.random((5000, 1)))
    exact = (level + spread * gaps.cumsum(axis=1)).astype(np.float32)
    found = rounded(exact)
    assert (np.diff(found) >= 0).all()
    assert ((found >= exact[:, :1]) & (found <= exact[:, -1:])).all()
    assert (np.abs(found - exact) <= (exact[:, -1:] - exact[:, :1]) / FEWEST_STEPS + np.spacing(exact)).all()
    np.testing.assert_array_equal(found[:, MEDIAN], exact[:, MEDIAN])
    np.testing.assert_array_equal(rounded(np.rint(exact)), np.rint(exact))


def test_the_lower_half_of_a_very_skewed_forecast_keeps_its_shape():
    exact = 0.8 * np.exp(2.9 * ndtri(QUANTILE_LEVELS))[None]
    assert rounded(exact)[0, :MEDIAN] == pytest.approx(exact[0, :MEDIAN], abs=0.1)
