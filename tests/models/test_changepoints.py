import numpy as np
import pytest
from ruptures import Pelt

from epitide.models.waves.changepoints import Segment, find_segments


def test_steps_are_found_exactly():
    values = np.repeat([1.0, 5.0, 2.0], [11, 8, 13])
    assert find_segments(values, 1, 7) == [Segment(0, 11, 1), Segment(11, 19, 5), Segment(19, 32, 2)]


@pytest.mark.parametrize("min_length", [1, 7])
def test_the_breakpoints_are_those_of_pelt(min_length):
    values = np.repeat([0, 2, 1, 4, 3], 20) + np.random.default_rng(0).normal(0, 0.5, 100)
    expected = Pelt("l2", min_size=min_length, jump=1).fit_predict(values, pen=2)
    assert [segment.stop for segment in find_segments(values, 2, min_length)] == expected


def test_flat_short_and_empty_series_are_not_split():
    assert find_segments(np.zeros(50), 1, 7) == [Segment(0, 50, 0)]
    assert find_segments(np.array([0.0, 100.0]), 1, 7) == [Segment(0, 2, 50)]
    assert find_segments(np.array([]), 1, 7) == []
