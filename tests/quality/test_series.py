import pandas as pd
import pytest

from epitide.config.sources import SignalSettings, SourceSettings
from epitide.quality.reported import unadjusted_series
from tests.helpers import day


def series_of(rows, cumulative=False, preferred=None):
    """`rows` hold source, region, period, day number and value."""
    table = pd.DataFrame(rows, columns=["source", "region", "period", "date", "value"])
    dates = pd.to_datetime(table["date"].map(day))
    table = table.assign(signal="cases", date=dates, as_of=dates, value=table["value"].astype(float))
    columns = {"cases": {"column": "n", "cumulative": cumulative}}
    source = SourceSettings(location="file.csv", date="date", region="region", signals=columns)
    signals = {"cases": SignalSettings(kind="count", forecast=True, source=preferred)}
    series, problems = unadjusted_series(table, {"first": source, "second": source}, signals)
    return series, [problem.kind for problem in problems]


@pytest.mark.parametrize(("period", "step"), [("day", 1), ("week", 7)])
def test_a_first_total_is_an_opening_balance_and_a_difference_covers_its_gap(period, step):
    totals = [("A", 0, 100), ("A", 1, 110), ("A", 4, 140), ("A", 5, 135), ("B", 5, 7)]
    series, _ = series_of([("first", region, period, step * n, total) for region, n, total in totals], cumulative=True)
    assert series["value"].tolist() == pytest.approx([float("nan"), 10, 30, -5, float("nan")], nan_ok=True)
    assert series["span"].tolist() == [1, 1, 3, 1, 1]
    assert series["reported_value"].tolist() == [100, 110, 140, 135, 7]


@pytest.mark.parametrize(("preferred", "values", "kinds"), [(None, [1, 4], ["two_sources"]), ("second", [2, 3, 4], [])])
def test_two_sources_are_never_spliced(preferred, values, kinds):
    rows = [("first", "A", "day", 0, 1), ("second", "A", "day", 0, 2), ("second", "A", "day", 1, 3)]
    series, problems = series_of([*rows, ("second", "B", "day", 0, 4)], preferred=preferred)
    assert (series["value"].tolist(), problems) == (values, kinds)


def test_a_source_that_turns_weekly_keeps_only_its_weeks():
    series, problems = series_of([("first", "A", "day", 0, 1), ("first", "A", "week", 13, 70)])
    assert (series["value"].tolist(), problems) == ([70], ["calendar_changed"])


@pytest.mark.parametrize(
    ("weeks", "kept"),
    [
        ({0: 1, 7: 2, 13: 3, 20: 4}, {-1: 1, 6: 2, 13: 3, 20: 4}),
        ({0: 1, 7: 2, 17: 3, 24: 4}, {3: 1, 10: 2, 17: 3, 24: 4}),
        ({0: 1, 7: 2, 1: 5, 8: 6, 15: 7}, {1: 5, 8: 6, 15: 7}),
    ],
    ids=["a day earlier", "three days later", "history given again"],
)
def test_a_change_of_weekday_keeps_the_history_once(weeks, kept):
    series, problems = series_of([("first", "A", "week", n, value) for n, value in weeks.items()])
    assert dict(zip(series["date"].dt.date, series["value"], strict=True)) == {day(n): v for n, v in kept.items()}
    assert problems == ["calendar_changed"]
