from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epitide.quality.cleaning.clean import clean, clean_all
from epitide.quality.cleaning.reporting import Rhythm
from tests.helpers import day
from tests.quality.blocks import NAN, block, cleaned, cleaned_totals, found

REGIONS = pd.DataFrame({"region": ["A"], "population": [30_000.0]})


def near(level, days):
    return np.random.default_rng(0).poisson(level, days).tolist()


def test_a_falling_total_is_kept_as_reported_and_taken_from_everything_before():
    result = cleaned_totals([500, 540, 580, 430, 470])
    assert result.reported.values[0, 3] == -150
    # With the hidden day at 40, the total would have been 620.
    assert result.values[0, 1:] == pytest.approx([40 * 430 / 620] * 3 + [40])
    assert 500 - 500 * 190 / 620 + np.nansum(result.values) == pytest.approx(470)
    assert found(result) == [("correction", 3)]
    assert "-150" in result.problems[0].detail
    assert "153 of it from the opening total" in result.problems[0].detail


def test_a_correction_leaves_the_newest_weeks_level():
    result = cleaned([100] * 200 + [-900, 100])
    assert result.values[0, -22:] == pytest.approx(100)
    assert result.values.sum() == pytest.approx(19_200)


def test_a_correction_beyond_all_counts_says_what_is_left_out():
    result = cleaned([1, 1, -9])
    assert result.values.tolist() == [[0, 0, 0]]
    assert "fall short by 7" in result.problems[0].detail


@pytest.mark.parametrize("pair", [[5100, -4900], [-4900, 5100]])
def test_an_error_and_its_reversal_cancel(pair):
    result = cleaned([100] * 100 + pair + [100] * 3)
    assert result.values == pytest.approx(100)
    assert [kind for kind, _ in found(result)] == ["glitch"]


def test_a_dump_on_the_newest_day_stays_in_the_total_and_out_of_the_trend():
    counts = [*near(100, 60), 4000]
    result = cleaned(counts)
    assert found(result) == [("backlog", 60)]
    assert result.values[0, -1] == pytest.approx(100, rel=0.15)
    assert result.values[0, -20:-1].tolist() == counts[-20:-1]
    assert result.values.sum() == pytest.approx(sum(counts))


def test_a_jump_that_lasts_is_no_backlog():
    assert found(cleaned([100] * 60 + [4000, 4200])) == []


def test_a_backlog_first_fills_the_nearly_empty_days_before_it():
    assert cleaned([100] * 60 + [1, 1, 1, 397] + [100] * 5).values == pytest.approx(100)


def test_an_outbreak_in_a_quiet_place_is_left_alone():
    assert found(cleaned([0, 1, 0, 0, 2] * 12 + [80])) == []


def test_weekly_data_loses_a_dump_and_keeps_a_steep_rise():
    assert cleaned([500] * 30 + [9000, 500], period="week").values[0, -3:].tolist() == [500, 500, 500]
    assert found(cleaned([500] * 30 + [9000], period="week")) == []


def test_a_change_to_weekly_batches_is_announced_once():
    result = cleaned([100] * 56 + [0, 0, 0, 0, 0, 0, 700] * 4)
    assert result.values == pytest.approx(100)
    assert found(result) == [("rhythm_changed", 56)]
    assert result.rhythms == (Rhythm("weekly", ("saturday",)),)


@pytest.mark.parametrize("nothing", [0, NAN])
def test_weekends_share_mondays_report_and_the_newest_one_is_unknown(nothing):
    result = cleaned([nothing, 300, 100, 100, 100, 100, nothing] * 8 + [nothing])
    assert result.values[0, 2:-2] == pytest.approx(100)
    assert np.isnan(result.values[0, -2:]).all()
    assert result.rhythms == (Rhythm("some_days", ("monday", "tuesday", "wednesday", "thursday", "friday")),)
    assert [kind for kind, _ in found(result)] == ["rhythm"] + ["awaiting_report"] * (nothing == 0)


def test_small_weekly_batches_are_known_by_their_weekday():
    assert cleaned([0, 0, 0, 0, 0, 0, 7] * 6).values == pytest.approx(1)


def test_fortnightly_batches():
    result = cleaned([100] * 28 + ([0] * 13 + [1400]) * 4)
    assert result.values == pytest.approx(100)
    assert result.rhythms == (Rhythm("longer"),)


def test_zeros_after_a_high_level_are_a_stop_in_reporting():
    result = cleaned(near(300, 50) + [0] * 9)
    assert np.isnan(result.values[0]).tolist() == [False] * 50 + [True] * 9
    assert found(result) == [("not_reporting", 50)]
    assert f"Not reporting since {day(49)}" in result.problems[0].detail
    assert result.rhythms == (Rhythm("stopped"),)


def test_weekly_data_can_stop_too():
    assert found(cleaned([300] * 10 + [0] * 3, period="week")) == [("not_reporting", 70)]


def test_silence_that_is_never_made_up_for_stays_unknown():
    result = cleaned([300] * 30 + [0] * 9 + [300] * 5)
    assert np.isnan(result.values).sum() == 9
    assert found(result) == [("missing_reports", 30)]


@pytest.mark.parametrize(
    "counts",
    [
        [5, 3, 2, 1, 0, 0],
        [40, 30, 20, 12, 8, 5, 3, 2, 1] + [0] * 60,
        [6] * 30,
        [0] * 30,
        [0] * 60 + [20, 30, 50],
        [4] * 4,
    ],
)
def test_true_zeros_and_small_counts_stand(counts):
    result = cleaned(counts)
    assert (result.values[0].tolist(), result.problems) == (counts, [])


def test_recoveries_that_drop_to_zero_are_discontinued():
    result = cleaned_totals([8000, 8100, 0, 0], signal="recovered")
    assert result.values[0] == pytest.approx([NAN, 100, NAN, NAN], nan_ok=True)
    assert found(result) == [("discontinued", 2)]
    assert result.rhythms == (Rhythm("discontinued"),)


def test_a_total_that_is_zero_for_a_while_is_a_glitch():
    result = cleaned_totals([1000, 1010, 0, 0, 1040, 1050])
    assert result.values[0, 1:].tolist() == [10] * 5
    assert found(result)[0] == ("glitch", 2)


def test_a_total_that_restarts_keeps_its_history():
    result = cleaned_totals([1000, 1010, 1020, 10, 20])
    assert result.values[0] == pytest.approx([NAN, 10, 10, NAN, 10], nan_ok=True)
    assert found(result) == [("total_restarted", 3)]


def test_faulty_levels_become_unknown():
    result = cleaned([3, 1637, 3, -23, -20, 200, 210, 0, 0, 220], kind="level")
    assert result.values[0] == pytest.approx([3, NAN, 3, NAN, NAN, 200, 210, NAN, NAN, 220], nan_ok=True)
    assert found(result) == [("negative_value", 3), ("glitch", 1), ("missing_reports", 7)]


def test_a_day_with_too_few_tests_has_no_positivity():
    tests = np.full(60, 2000.0)
    tests[[45, 55]] = 100, 0
    cases, result = clean_all([block([100] * 60), block(tests, signal="tests")], REGIONS)
    assert found(result) == [("too_few_tests", 45), ("too_few_tests", 55)]
    positivity = (cases.values / result.values)[0]
    assert np.flatnonzero(np.isnan(positivity)).tolist() == [45, 55]
    assert positivity[~np.isnan(positivity)] == pytest.approx(0.05, rel=0.01)
    assert np.nansum(result.values) == pytest.approx(tests.sum())


def test_a_population_that_is_tiny_beside_its_counts_and_its_neighbours_is_doubted():
    counts = replace(block([[50] * 30] * 3), regions=("a", "b", "c"))
    regions = pd.DataFrame({"region": ["a", "b", "c"], "population": [1e6, 2e6, 1400]})
    (result,) = clean_all([counts], regions)
    assert [(one.kind, one.region) for one in result.problems] == [("above_population", "c")]


def test_more_vaccinated_than_people_is_kept_with_a_warning():
    (result,) = clean_all([block([29_000, 30_500, 31_000], signal="vaccinated", kind="level")], REGIONS)
    assert result.values.tolist() == [[29_000, 30_500, 31_000]]
    assert found(result) == [("above_population", 1)]


@pytest.mark.parametrize("with_history", [False, True])
def test_a_vanished_and_a_new_region_are_reported_together(with_history):
    values = [[5] * 20 + [NAN], [5 if with_history else NAN] * 20 + [5], [5] * 21]
    reported = block(values, regions=["Eastland", "Republic of Eastland", "Westland"])
    reported.as_of[1, ~np.isnan(reported.values[1])] = day(21)
    (problem,) = clean_all([reported], REGIONS)[0].problems
    assert problem.kind == "region_replaced"
    assert "'Republic of Eastland' appeared" in problem.detail
    assert "'Eastland' vanished" in problem.detail


def test_a_new_region_is_announced():
    (result,) = clean_all([block([[5] * 20, [NAN] * 16 + [5] * 4])], REGIONS)
    assert found(result) == [("new_region", 16)]


def test_a_rename_is_not_seen_in_an_epidemic_that_spreads_or_a_signal_that_starts_late():
    spreading = block([[5] * 10 + [NAN] * 40, *[[NAN] * 11 + [5] * 39] * 7])
    assert [problem.kind for problem in clean_all([spreading], REGIONS)[0].problems] == ["not_reporting"]
    deaths = block([[1] * 20, [NAN] * 16 + [1] * 4], signal="deaths")
    assert clean_all([block([[5] * 20] * 2), deaths], REGIONS)[1].problems == []


def dirty(seed, regions, length):
    generator = np.random.default_rng(seed)
    shape = regions, length
    values = generator.poisson(generator.choice([0.3, 4, 50, 2000], (regions, 1)), shape).astype(float)
    fault = generator.random(shape)
    values *= np.select([fault < 0.15, fault < 0.18, fault < 0.22, fault < 0.25], [0, 30, -1.5, NAN], 1)
    values[0, np.arange(length) % 7 < generator.integers(7)] = 0
    return values


SEEDS, PERIODS = st.integers(0, 10**6), st.sampled_from(["day", "week"])


@settings(max_examples=20)
@given(SEEDS, st.integers(1, 120), PERIODS)
def test_counts_are_never_negative_and_keep_their_total(seed, length, period):
    values = dirty(seed, 6, length)
    result = cleaned(values.copy(), period=period)
    np.testing.assert_array_equal(result.reported.values, values)
    assert not (result.values < 0).any()
    for row, region in enumerate(result.reported.regions):
        problems = [problem for problem in result.problems if problem.region == region]
        assert problems or np.array_equal(result.values[row], values[row], equal_nan=True)
        if not any(p.kind in ("discontinued", "total_restarted") or "left out" in p.detail for p in problems):
            assert np.nansum(result.values[row]) == pytest.approx(np.nansum(values[row]), abs=1e-6)


@settings(max_examples=20)
@given(SEEDS, st.permutations(range(4)), PERIODS)
def test_the_order_of_the_regions_does_not_matter(seed, order, period):
    reported = block(dirty(seed, 4, 70), period=period)
    shuffled = block(reported.values[order], period=period, regions=[reported.regions[row] for row in order])
    (first,), (second,) = clean_all([reported], REGIONS), clean_all([shuffled], REGIONS)
    np.testing.assert_array_equal(first.values[order], second.values)
    assert set(first.problems) == set(second.problems)


@settings(max_examples=20)
@given(SEEDS, st.floats(2, 10), st.sampled_from([1, 10, 100, 5000]), st.sampled_from([1, 7]))
def test_a_real_surge_is_not_flattened_on_any_morning(seed, doubling_days, level, step):
    means = level * 2 ** (np.arange(-63, 28).clip(min=0) / doubling_days)
    counts = np.random.default_rng(seed).poisson(means).reshape(-1, step).sum(axis=1)
    mornings = np.where(np.tri(len(counts), dtype=bool), counts, NAN)[63 // step :]
    reported = block(mornings, period="day" if step == 1 else "week", regions=map(str, range(len(mornings))))
    assert "backlog" not in {problem.kind for problem in clean(reported).problems}


def test_a_gap_in_running_totals_is_shared():
    result = clean(replace(block([1, NAN, NAN, 9, 1]), span=np.array([[1, 1, 1, 3, 1]])))
    assert result.values.tolist() == [[1, 3, 3, 3, 1]]
    assert found(result) == [("gap", 3)]
