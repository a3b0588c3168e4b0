import datetime as dt

import numpy as np

from epitide.quality.cleaning.clean import clean
from epitide.quality.reported import Reported
from epitide.quality.truths import truth_table
from tests.helpers import day


def truths(values, period, kind="count", span=None, week_ends="saturday", since=0):
    dates = np.datetime64(day(0)) + np.arange(len(values))
    spans = np.array([span or [1] * len(values)])
    reported = Reported("cases", kind, "day", ("A",), dates, np.array([values], dtype=float), spans, dates[None] + 1)
    table = truth_table([clean(reported)], week_ends, day(since))
    table = table[table["period"] == period]
    return {(row.target_date.date() - day(0)).days: row.observed for row in table.itertuples()}


def test_a_week_is_the_sum_of_counts_or_the_last_level():
    assert truths(range(14), "week") == {6: 21, 13: 70}
    assert truths(range(14), "week", since=13) == {13: 70}
    assert truths(range(14), "week", week_ends="sunday") == {7: 28}
    assert truths(range(14), "week", kind="level") == {6: 6, 13: 13}


def test_days_across_the_new_year_fall_in_whole_weeks_keyed_by_their_end():
    first = (dt.date(2026, 12, 21) - day(0)).days
    values = [np.nan] * first + [1] * 11 + [100] + [1] * 9  # The 100 is on 1 January 2027, in ISO week 2026-W53.
    iso, mmwr = (truths(values, "week", week_ends=end) for end in ("sunday", "saturday"))
    assert {str(day(n)): total for n, total in iso.items()} == {"2026-12-27": 7, "2027-01-03": 106, "2027-01-10": 7}
    assert {str(day(n)): total for n, total in mmwr.items()} == {"2027-01-02": 106, "2027-01-09": 7}


def test_a_week_with_a_missing_day_has_no_truth():
    assert truths([1, np.nan, *[1] * 12], "week") == {13: 7}
    assert truths([1, 1], "week") == {}


def test_truth_is_what_was_reported_not_what_was_adjusted():
    assert truths([10, -4], "day") == {0: 10, 1: -4}


def test_days_reported_as_one_batch_count_only_in_their_week():
    values, span = [1, np.nan, np.nan, 9, 1, 1, 1], [1, 1, 1, 3, 1, 1, 1]
    assert truths(values, "day", span=span) == {0: 1, 4: 1, 5: 1, 6: 1}
    assert truths(values, "week", span=span) == {6: 13}


def test_one_more_day_changes_no_truth_of_months_ago():
    """Each weekday is empty for about four weeks, so which of them look habitual depends on where weeks are cut."""
    values = np.random.default_rng(0).poisson(8, 400) * (np.random.default_rng(1).random(400) < 0.4)
    old = [{n: one for n, one in truths(values[:end], "day").items() if n < 300} for end in range(393, 400)]
    assert len(old[0]) < 300
    assert all(one == old[0] for one in old)
