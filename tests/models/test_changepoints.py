import numpy as np
import pytest
from ruptures import Pelt

from epitide.models.detection.waves.dating import Segment, find_segments


def test_steps_are_found_exactly():
    values = np.repeat([1.0, 5.0, 2.0], [11, 8, 13])
    assert find_segments(values, 1, 7) == [Segment(0, 11, 1), Segment(11, 19, 5), Segment(19, 32, 2)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("min_length", [1, 7])
def test_the_breakpoints_are_those_of_pelt(min_length, seed):
    values = np.repeat([0, 2, 1, 4, 3], 20) + np.random.default_rng(seed).normal(0, 0.5, 100)
    expected = Pelt("l2", min_size=min_length, jump=1).fit_predict(values, pen=2)
    assert [segment.stop for segment in find_segments(values, 2, min_length)] == expected


def test_flat_short_and_empty_series_are_not_split():
    assert find_segments(np.zeros(50), 1, 7) == [Segment(0, 50, 0)]
    assert find_segments(np.array([0.0, 100.0]), 1, 7) == [Segment(0, 2, 50)]
    assert find_segments(np.array([]), 1, 7) == []


@pytest.mark.parametrize("search", ["pelt", "binary_segmentation"])
@pytest.mark.parametrize(
    ("change", "means", "spreads", "stops"),
    [
        ("mean", [0, 9, 3], [0.3, 0.3, 0.3], [30, 60, 90]),
        ("mean", [0, 0, 0], [0.1, 1, 0.1], [90]),
        ("variance", [0, 0, 0], [0.1, 1, 0.1], [30, 60, 90]),
        ("both", [0, 0, 9], [0.1, 1, 1], [30, 60, 90]),
    ],
)
def test_each_kind_of_change_is_found_by_its_own_cost(search, change, means, spreads, stops):
    values = np.repeat(means, 30) + np.repeat(spreads, 30) * np.tile([1, -1], 45)
    assert [segment.stop for segment in find_segments(values, 8, 5, change, search)] == stops


def test_a_change_in_variance_alone_ignores_a_step_between_equal_spreads():
    values = np.repeat([-5.0, 5.0], 30)
    assert [len(find_segments(values, 8, 5, change)) for change in ("variance", "both")] == [1, 2]
