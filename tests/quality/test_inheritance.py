from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from epitide import tables
from epitide.quality.covariates.derived import lineages_of, plan_inheritance


def block(signal, kind="count", **totals):
    reported = SimpleNamespace(signal=signal, kind=kind, regions=tuple(totals))
    return SimpleNamespace(reported=reported, values=np.array([[total] for total in totals.values()], dtype=float))


def regions(parents, **populations):
    rows = [(code, parents.get(code), populations.get(code), False) for code in {**parents, **populations}]
    return tables.conform(pd.DataFrame(rows, columns=["region", "parent", "population", "aggregate"]), tables.REGIONS)


@pytest.mark.parametrize(
    ("populations", "cases", "shares", "basis"),
    [
        ({"A": 1, "B": 3, "N": 10}, {}, [0.1, 0.3], "share of its population"),
        ({"A": 1, "B": 3}, {}, [0.25, 0.75], "population, as if the regions listed"),
        ({"A": 1}, {"N": 100}, [0.3, 0.1], "share of its cases so far"),
        ({}, {}, [0.75, 0.25], "cases so far, as if the regions listed"),
    ],
)
def test_a_count_is_shared_by_the_best_measure_that_is_known(populations, cases, shares, basis):
    blocks = [block("cases", A=30, B=10, **cases), block("tests", N=500)]
    plan, [problem] = plan_inheritance(blocks, regions({"A": "P", "B": "P", "P": "N"}, **populations), ["cases"])
    assert [heir.share for heir in plan["tests"]] == pytest.approx(shares)
    assert basis in problem.detail


def test_the_nearest_series_wins_a_rate_is_whole_and_a_forecast_signal_is_never_inherited():
    blocks = [block("cases", A=1, B=1, C=1), block("deaths", N=1), block("positivity", "rate", N=0.1, P=0.2, C=0.3)]
    plan, _ = plan_inheritance(blocks, regions({"A": "P", "P": "N", "B": "N", "C": "N"}), ["cases", "deaths"])
    assert plan == {"positivity": [("A", "P", 1), ("B", "N", 1)]}


def test_a_count_that_cannot_be_shared_is_reported():
    plan, problems = plan_inheritance([block("beds", "level", A=1), block("tests", N=5)], regions({"A": "N"}), ["beds"])
    assert (plan, [problem.kind for problem in problems]) == ({}, ["not_inherited"])


def test_a_circle_of_parents_ends():
    assert lineages_of(regions({"A": "B", "B": "A", "C": "C"})) == {"A": ("A", "B"), "B": ("B", "A"), "C": ("C",)}
