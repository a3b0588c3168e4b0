import numpy as np
import pytest

from epitide.models.detection.waves.interpolation import count_waves, interpolate, turning_points


def lines(*corners):
    days, counts = zip(*corners, strict=True)
    return np.interp(np.arange(days[-1]), days, counts)


def test_a_turning_point_is_a_change_of_sign_or_of_a_quarter_in_slope():
    levels = np.cumsum([0.0, 100, 80, 50, 50, -50, -50, 50, 100])
    found = [(point.position, point.kind) for point in interpolate(levels, 7)]
    assert found == [(0, "edge"), (2, "bend"), (4, "peak"), (6, "trough"), (7, "bend"), (8, "edge")]


@pytest.mark.parametrize(
    ("counts", "waves"),
    [
        pytest.param([], 0, id="empty"),
        pytest.param(np.full(200, 50), 0, id="flat"),
        pytest.param(lines((0, 900), (200, 10)), 0, id="decline"),
        pytest.param(lines((0, 0), (50, 3), (100, 0)), 0, id="tiny"),
        pytest.param(lines((0, 10), (80, 900)), 1, id="still rising"),
        pytest.param(lines((0, 10), (60, 900), (100, 600), (150, 1200), (220, 10)), 1, id="shallow dip"),
        pytest.param(lines((0, 10), (60, 900), (120, 100), (180, 1200), (240, 10)), 2, id="deep dip"),
        pytest.param(lines((0, 10), (50, 300), (90, 310), (140, 2000)), 1, id="short shoulder"),
    ],
)
def test_waves_are_counted(counts, waves):
    assert count_waves(counts) == waves


def test_bends_alone_part_two_waves_that_a_plateau_joins():
    counts = lines((0, 10), (50, 300), (240, 310), (290, 2000))
    assert {point.kind for point in turning_points(counts)} == {"edge", "bend"}
    assert count_waves(counts) == 2


def test_a_peak_is_placed_on_its_own_day():
    (peak,) = (point for point in turning_points(lines((0, 10), (70, 900), (140, 10))) if point.kind == "peak")
    assert abs(peak.position - 70) <= 4


def test_a_surge_after_a_long_lull_is_another_wave_though_the_first_never_halved():
    assert count_waves(lines((0, 10), (50, 340), (70, 180), (200, 185), (240, 2000))) == 2
