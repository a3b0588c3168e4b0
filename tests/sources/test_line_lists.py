import datetime as dt

import numpy as np
import pandas as pd
import pytest

from epitide.config.sources import FileSettings, SourceSettings
from epitide.errors import BadDeliveryError
from epitide.operations.exports.tables import export_table
from epitide.operations.setup import add_source
from epitide.sources.parse import parse
from epitide.sources.proposal import propose
from epitide.workspace import Workspace
from tests.helpers import TinyWorkspace, day

LIST = {"date": "onset", "region": "place", "signals": {"cases": {"count_rows": True}}}


def add_list(space, cases, **settings):
    path = space.root / "list.csv"
    path.write_text("onset,report,place\n" + "".join(f"{day(a)},{day(b)},{place}\n" for a, b, place in cases))
    return add_source(space, "list", {"location": str(path), **LIST, **settings})


def counts(space, as_of=None):
    table = export_table(space, "observations", as_of and day(as_of))
    return {(row.region, (row.date.date() - day(0)).days): row.value for row in table.itertuples()}


@pytest.fixture
def space(tmp_path):
    space = TinyWorkspace(tmp_path, "")
    space.now = 100
    return space


@pytest.mark.parametrize("seed", range(2))
def test_every_version_is_the_count_of_the_cases_reported_by_then(space, seed):
    random = np.random.default_rng(seed)
    onsets = random.integers(0, 12, 60)
    cases = list(
        zip(onsets.tolist(), (onsets + random.poisson(3, 60)).tolist(), random.choice(["A", "B"], 60), strict=True)
    )
    add_list(space, cases, as_of="report")
    for known in (4, 9, 30):
        seen = counts(space, known)
        assert sum(seen.values()) == sum(report <= known for _, report, _ in cases)
        for (region, onset), value in seen.items():
            assert value == sum((a, place) == (onset, region) and b <= known for a, b, place in cases)


@pytest.mark.parametrize("settings", [{}, {"as_of": "report"}])
def test_a_case_that_leaves_the_list_leaves_the_counts(space, settings):
    kept = [(0, 1, "A"), (2, 3, "A"), (4, 9, "A")]
    settings = {**settings, "limits": {"shrink": 1}}
    add_list(space, [*kept, (2, 6, "A"), (3, 4, "B")], **settings)
    add_list(space, kept, **settings)
    assert counts(space)["B", 4] == 0
    assert {cell: value for cell, value in counts(space).items() if value} == {("A", 0): 1, ("A", 2): 1, ("A", 4): 1}


def test_cases_that_are_all_dated_on_one_weekday_are_weekly(space):
    add_list(space, [(7 * week, 7 * week, "A") for week in (0, 1, 1, 2, 4, 5, 6)])
    assert list(counts(space).values()) == [1, 2, 1, 0, 1, 1, 1]


def test_a_report_week_that_is_dated_by_its_first_day_is_known_only_at_its_end(space):
    cases = [(7 * week, 7 * (week + delay), "A") for week in range(8) for delay in (0, 1)]
    add_list(space, cases, as_of="report", week_dated_by="first_day")
    assert counts(space, 19) == {("A", 6): 2, ("A", 13): 1}
    assert counts(space, 20) == {("A", 6): 2, ("A", 13): 2, ("A", 20): 1}


def test_a_region_that_leaves_the_list_has_zeros_on_new_dates(space):
    settings = {"as_of": "report", "total": "C", "limits": {"shrink": 1}}
    add_list(space, [(0, 1, "A"), (1, 1, "B"), (2, 2, "D")], **settings)
    add_list(space, [(0, 1, "A"), (1, 1, "A"), (2, 2, "D"), (5, 6, "A")], **settings)
    assert (counts(space)["B", 5], counts(space)["C", 5]) == (0, 1)


def test_the_zeros_of_a_filtered_list_go_on_to_its_end(space):
    add_list(space, [(0, 0, "B"), (1, 1, "A"), (3, 3, "B")], where={"place": "A"})
    assert counts(space) == {("A", 0): 0, ("A", 1): 1, ("A", 2): 0, ("A", 3): 0}


def test_an_unfinished_month_is_left_out(space):
    outcome = add_list(space, [(number, number, "A") for number in range(70)], period="month")
    months = export_table(space, "observations", None)
    assert len(months) == 2
    assert months["value"].iloc[-1] == months["date"].iloc[-1].days_in_month
    assert "that month was left out" in outcome.problems[0].detail


def test_a_file_of_new_cases_alone_is_quarantined(space):
    add_list(space, [(number % 5, 5, "A") for number in range(40)])
    with pytest.raises(BadDeliveryError, match="2 cases instead of 40"):
        add_list(space, [(0, 6, "A"), (4, 6, "A")])


def test_a_case_reported_before_its_date_is_kept_and_named(space):
    outcome = add_list(space, [(0, 1, "A"), (3, 2, "A")], as_of="report")
    assert counts(space)["A", 3] == 1
    assert "Row 3 was reported on" in outcome.problems[0].detail


def test_the_nowcast_of_a_simulated_list_holds_the_final_counts(space):
    random = np.random.default_rng(0)
    final = random.poisson(30, 60)
    onsets = np.repeat(np.arange(60), final)
    cases = zip(onsets.tolist(), (onsets + random.poisson(5, len(onsets))).tolist(), strict=True)
    add_list(space, [(a, b, "A") for a, b in cases], as_of="report")
    table = export_table(space, "nowcasts", day(50)).query("date >= @pd.Timestamp(@day(43))")
    quantiles = table.pivot(index="date", columns="quantile", values="value")
    assert (table["value"] >= table["reported"]).all()
    assert table.groupby("date")["reported"].first().sum() < 0.6 * final[43:50].sum()
    assert quantiles[0.5].sum() == pytest.approx(final[43:50].sum(), rel=0.15)
    assert ((quantiles[0.025] <= final[43:50]) & (final[43:50] <= quantiles[0.975])).sum() >= 6


def test_the_hus_nowcast_holds_the_final_count(tmp_path, real_data):
    space, path = Workspace(tmp_path), real_data / "examples" / "hus_o104_linelist.csv"
    settings = {"date": "dHosp", "as_of": "dReport", "region_name": "Germany", "signals": LIST["signals"]}
    add_source(space, None, {"location": str(path), **settings})
    table = export_table(Workspace(tmp_path), "nowcasts", dt.date(2011, 6, 2))
    week = table[table["date"] >= pd.Timestamp("2011-05-26")].groupby("quantile")[["reported", "value"]].sum()
    assert week["reported"].iloc[0] == 61
    assert 61 < week["value"][0.025] < 168 < week["value"][0.975]


@pytest.mark.parametrize(
    ("name", "onset", "report", "total"),
    [("hus_o104", "dHosp", "dReport", 630), ("dengue_puerto_rico", "onset_week", "report_week", 50_901)],
)
def test_the_proposal_counts_every_case_of_a_real_list(real_data, name, onset, report, total):
    path = real_data / "examples" / f"{name}_linelist.csv"
    options = propose(FileSettings(location=str(path)), path).options
    weeks = ["--week-dated-by", "first_day"] if "week" in onset else []
    assert options == ["--date", onset, *weeks, "--region-name", "NAME", "--count", "cases", "--as-of-column", report]
    source = SourceSettings(location=str(path), date=onset, as_of=report, region_name="A", signals=LIST["signals"])
    assert parse(source, path).observations.groupby("date")["value"].last().sum() == total
