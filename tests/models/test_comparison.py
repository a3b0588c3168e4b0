import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epitide.models.evaluation.comparison import compare, critical_difference, iman_davenport

# Cases, chi-squared, F and p, as the joint-learning paper gives them for its nine models.
PUBLISHED = [
    (4, 9.6000, 1.2857, 0.2969),
    (4, 12.5333, 1.9315, 0.1016),
    (4, 9.6667, 1.2985, 0.2908),
    (12, 24.2444, 3.7166, 0.0009),
    (3, 18.6667, 7.0000, 0.0005),
    (3, 17.2444, 5.1053, 0.0028),
    (9, 38.9037, 9.4038, 0),
    (3, 15.2889, 3.5102, 0.0156),
    (3, 13.7778, 2.6957, 0.0435),
    (3, 16.5333, 4.4286, 0.0055),
    (9, 35.1111, 7.6145, 0),
    (2, 10.2667, 1.7907, 0.2138),
    (2, 11.6000, 2.6364, 0.0960),
    (2, 9.4667, 1.4490, 0.3061),
    (6, 16.4889, 2.6164, 0.0210),
    (12, 29.8444, 4.9624, 0),
    (12, 36.7542, 6.8240, 0),
    (12, 40.4000, 7.9928, 0),
    (36, 91.6815, 16.3451, 0),
]


@pytest.mark.parametrize(("cases", "chi_squared", "f", "p"), PUBLISHED)
def test_published_f_and_p(cases, chi_squared, f, p):
    assert iman_davenport(chi_squared, cases, 9) == pytest.approx((f, p), abs=2e-4)


@pytest.mark.parametrize(
    ("cases", "exact", "published"),
    [(12, 3.0571, 3.0455), (3, 6.1142, 6.0910), (9, 3.5301, 3.5167), (6, 4.3234, 4.3070), (36, 1.7650, 1.7583)],
)
def test_published_critical_differences_differ_only_by_a_misprinted_quantile(cases, exact, published):
    found = critical_difference(cases, 9)
    assert found == pytest.approx(exact, abs=1e-4)
    assert found * 2.724 / 2.73437 == pytest.approx(published, abs=1e-4)


def test_chi_squared_agrees_with_scipy():
    losses = np.random.default_rng(0).random((15, 4))
    assert compare(pd.DataFrame(losses)).chi_squared == pytest.approx(stats.friedmanchisquare(*losses.T).statistic)


def test_ties_share_a_rank_and_incomplete_cases_are_left_out():
    found = compare(pd.DataFrame({"c": [3, 2, 0], "a": [1, 1, np.nan], "b": [1, 5, 0]}))
    assert list(found.mean_ranks.items()) == [("a", 1.25), ("b", 2.25), ("c", 2.5)]
    assert found.cases == 2


def test_unanimous_cases_convince_only_when_there_are_enough():
    few, many = (compare(pd.DataFrame({"a": [1] * cases, "b": [2] * cases})) for cases in (4, 6))
    assert (few.f, few.p, few.differing_from("a")) == (math.inf, pytest.approx(1 / 8), [])
    assert (many.p, many.differing_from("a")) == (pytest.approx(1 / 32), ["b"])


def test_one_case_or_one_model_gives_no_comparison():
    assert compare(pd.DataFrame({"a": [1, 2], "b": [2, np.nan]})) is None
    assert compare(pd.DataFrame({"a": [1, 2]})) is None


def test_identical_models_do_not_differ():
    assert compare(pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, 3]})).p == 1
