import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide.models.detection.waves.richards import Richards, fit_cumulative

JAKARTA = Richards.from_midpoint(395_200, 0.1077, 0.5657, 17.85)
curves = st.builds(Richards, st.floats(1e4, 1e7), st.floats(0.05, 0.25), st.floats(0.1, 3), st.floats(25, 60))


def test_the_published_curve_for_jakarta():
    assert JAKARTA.cumulative(46) == pytest.approx(363_625.8, abs=0.1)
    assert JAKARTA.peak_day == pytest.approx(23.14, abs=0.005)
    assert JAKARTA.cumulative(JAKARTA.peak_day) / JAKARTA.size == pytest.approx(0.4527, abs=5e-5)


@pytest.mark.parametrize(
    ("province", "start", "expected"),
    [
        ("DKI Jakarta", "2021-06-16", (395_195, 0.1078, 0.5658, 17.856)),
        ("Jawa Timur", "2021-06-30", (179_209, 0.1043, 0.1925, 4.46)),
    ],
)
def test_the_papers_fits_are_reproduced(real_data, province, start, expected):
    table = pd.read_csv(real_data / "upstream/indonesia/derived/java_provinces.csv", index_col="date")
    counts = table[table.province == province].total_cases.diff().loc[start:"2021-07-31"]
    fit = fit_cumulative(counts.to_numpy())
    assert fit.converged
    assert not fit.on_bound
    assert (fit.curve.size, fit.curve.rate, fit.curve.asymmetry, fit.curve.midpoint) == pytest.approx(
        expected, rel=2e-3
    )


@given(curves)
def test_the_gradient_matches_finite_differences(curve):
    days = np.arange(1.0, 100, 7)
    point = np.array([*np.log([curve.size, curve.rate, curve.asymmetry]), curve.peak_day])

    def at(point):
        return Richards(*np.exp(point[:3]), point[3]).cumulative(days)

    numeric = np.array([(at(point + step) - at(point - step)) / 2e-6 for step in 1e-6 * np.eye(4)]).T
    np.testing.assert_allclose(curve.gradient(days), numeric, atol=1e-6 * curve.size)


def test_the_logistic_curve_peaks_and_falls_as_its_formula_says():
    logistic = Richards(size=1000, rate=0.2, asymmetry=1, peak_day=30)
    assert logistic.incidence(30) == pytest.approx(1000 * 0.2 / 4)
    assert logistic.day_fallen_to(0.5) == pytest.approx(30 + math.log(3 + math.sqrt(8)) / 0.2)


def test_the_gompertz_limit_is_reported_as_a_bound():
    gompertz = 1e5 * np.exp(-np.exp(-0.1 * (np.arange(1, 90) - 30)))
    assert fit_cumulative(np.diff(gompertz, prepend=0)).on_bound == ("asymmetry",)


@pytest.mark.parametrize(("asymmetry", "logistic"), [(0.5, False), (1, True)])
def test_a_planted_curve_is_recovered(asymmetry, logistic):
    counts = np.diff(Richards(5e4, 0.15, asymmetry, 30).cumulative(np.arange(1, 60)), prepend=0)
    curve = fit_cumulative(counts, logistic).curve
    assert (curve.size, curve.rate, curve.asymmetry, curve.peak_day) == pytest.approx((5e4, 0.15, asymmetry, 30), 1e-3)
