"""The joint-learning study's design and scores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epitide.errors import InputError
from epitide.models.evaluation.comparison import iman_davenport
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.joint.windows import Split
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments, rebuild, rmsse
from epitide.studies.joint import exhibits, steps, verdict
from epitide.studies.joint.data import (
    COUNTS,
    DAYS,
    FILE,
    GROUPS,
    MAIN,
    MODELS,
    PLAIN,
    PRIVATE,
    SIRD,
    carried_totals,
    read_east_java,
)
from epitide.studies.joint.design import CASE, Trial, every_region_trial, paired_tests, score, split_days, target_trials
from epitide.studies.joint.steps import panel_at
from epitide.studies.options import StudyOptions


@pytest.fixture(scope="module")
def trial():
    """Simulated with constant rates, in two regions of very different sizes."""
    start = Compartments.from_totals([[100], [10_000]], [[0], [0]], [[0], [0]], 1e9)
    compartments = rebuild(start, np.tile([0.12, 0.09, 0.01], (2, 90, 1)))
    none = Covariates((), np.zeros((2, 90, 0)), (), np.zeros((2, 104, 0)))
    return Trial("group", "both", compartments, none, (0, 1), split_days(0, 89), np.array([71, 75]))


def losses_of(columns):
    regions = range(len(next(iter(columns.values()))))
    index = pd.MultiIndex.from_product([["366 days"], regions, COUNTS], names=CASE)
    return pd.DataFrame({model: np.repeat(values, 3) for model, values in columns.items()}, index)


def test_the_split_allows_for_history_and_the_horizon():
    assert split_days(0, 89) == Split(54, 72)
    assert split_days(10, 375) == Split(202, 289)


def test_a_gap_is_filled_from_earlier_days_alone():
    reports = pd.DataFrame({"kabko": "A", "date": DAYS[[0, 1, 3, 4]], "infected_total": [0, 2, 0, 8]})
    _, (confirmed, _, _) = carried_totals(reports.assign(recovered=0, dead=0))
    np.testing.assert_array_equal(confirmed[0, :5], [np.nan, 2, 2, 2, 8])


def test_rmsse_is_scaled_by_counts_and_undefined_after_a_flat_history():
    days = np.arange(50.0)[None]
    compartments, ends = Compartments.from_totals(5 * days, 2 * days, 0 * days, 1e6), np.array([35])
    observed = compartments.windows(ends + 14, 14).counts
    np.testing.assert_allclose(rmsse(observed + 6, compartments, ends)[0, 0], [2, 3, np.nan])


def test_the_sird_comparator_is_exact_on_its_own_kind_of_epidemic_and_not_a_day_late(trial):
    scores = score(trial, steps.simple_models(trial), ["A", "B"]).groupby("model")["rmsse"]
    assert scores.max()[SIRD] < 1e-3
    assert scores.min()[steps.LAST_VALUE] > scores.max()[steps.DRIFT] > 0.1


def test_each_seed_gives_each_target_its_own_forecast(trial):
    settings = NetworkSettings(past_days=7, most_epochs=1, steps_per_epoch=1)
    counts = steps.networks(trial, settings, [[1, 0]], (4, 2), explain=False)["counts"]
    np.testing.assert_allclose(counts[:, :, 0, 0], np.tile(trial.compartments.counts[:, 72], (2, 1, 1)), rtol=0.1)
    assert (counts[0] != counts[1]).all()


def test_the_ensemble_is_shown_no_day_after_its_origin(trial):
    panel = panel_at(replace(trial, targets=(1,)), 71)
    np.testing.assert_array_equal(panel.signals["active"].values, trial.compartments.active[:, :72])
    assert panel.dates[-1] + 1 == np.datetime64(panel.origin)
    assert panel.signals["deaths"].forecast.tolist() == [False, True]


def test_a_region_is_one_pair_in_the_significance_test():
    main = np.arange(1.0, 9)
    losses = losses_of({MAIN: main, PRIVATE: main * np.linspace(1.1, 1.8, 8), PLAIN: main})
    tests = paired_tests(losses, MAIN)
    assert tests.loc[PRIVATE, ["wins", "pairs", "p", "holm"]].tolist() == pytest.approx([8, 8, 2 / 256, 4 / 256])
    assert verdict(losses, PRIVATE).startswith("is better")
    assert verdict(losses, MAIN, PRIVATE).startswith("is worse")
    assert verdict(losses, PLAIN).startswith("is not clearly different")


def test_the_published_values_agree_with_each_other():
    for group in GROUPS:
        for column, counts in enumerate((1, 1, 1, 3)):
            found = iman_davenport(group.tests.chi_squared[column], counts * len(group.targets), len(MODELS))
            assert found == pytest.approx((group.tests.f[column], group.tests.p[column]), abs=2e-4)
    losses = losses_of({model: [0.5, 2] for model in MODELS})
    by_group, by_count = exhibits.below_one_by_group(losses).rows, exhibits.below_one_by_count(losses).rows
    pd.testing.assert_series_equal(by_group["All: published"], by_count["All: published"])
    assert by_group["All: published"].mean() == pytest.approx(9.88, abs=0.005)
    assert set(by_group["366 days: ours"]) == {50}


def test_a_file_that_is_not_the_workbook_is_refused(tmp_path):
    (tmp_path / "data.xlsx").write_text("not a workbook")
    with pytest.raises(InputError, match="Use the paper's own workbook"):
        read_east_java(tmp_path / "data.xlsx")


def test_the_real_workbook_gives_the_papers_series(real_data, tmp_path):
    data = read_east_java(StudyOptions(real_data, tmp_path).find(FILE))
    lengths = np.isfinite(data.compartments.active).sum(axis=1)
    assert (len(lengths), lengths.min(), lengths.max()) == (38, 313, 366)
    assert (len(data.covariates.past_names), len(data.covariates.event_names)) == (2, 20)
    assert [len(target_trials(data, group, 5)) for group in GROUPS] == [4, 3, 1, 1]
    assert every_region_trial(data, 5).ends[-1] == 365 - 14
