"""What `add` infers, followed from the file to the observations and the forecasts."""

import datetime as dt

import pandas as pd
import pytest

from epitide.operations.setup import add_source
from epitide.pipeline.ingest import ingest_source
from epitide.workspace import Workspace
from tests.helpers import TinyWorkspace, day

pytestmark = pytest.mark.slow

CASES = {"cases": {"column": "cases"}}


@pytest.fixture
def space(tmp_path, monkeypatch):
    monkeypatch.setattr(Workspace, "today", lambda _: day(21))
    return TinyWorkspace(tmp_path)


def saturday(week):
    """Week 1 is the last that is over by the workspace's today."""
    return day(27 - 7 * week)


def write(space, header, rows, name="main"):
    (space.root / f"{name}.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def add(space, name="main", **settings):
    defaults = {"location": str(space.root / f"{name}.csv"), "date": "date", "region": "region", "signals": CASES}
    outcome = add_source(space, None, defaults | settings)
    space.__dict__.pop("config", None)
    return outcome


def series(space, region):
    rows = space.export("observations")
    return rows[rows["region"] == region].set_index("date")


def test_codes_cost_one_week_and_a_suppressed_series_is_forecast_in_its_range(space):
    cells = {
        "coded": [-999999 if week == 12 else 6 + week % 3 for week in range(1, 41)],
        "hidden": ["<5" if week <= 10 else 5 + week % 9 for week in range(1, 41)],
    }
    rows = [(saturday(week), name, cell) for name in cells for week, cell in enumerate(cells[name], start=1)]
    write(space, "date,region,cases", rows)
    add(space)
    assert space.config.sources["main"].missing == ["-999999"]
    assert len(series(space, "coded")) == 39
    assert series(space, "hidden").iloc[-1][["suppressed_low", "value", "suppressed_high"]].tolist() == [0, 2, 4]
    space.run()
    forecasts = space.export("forecasts").query("model == 'ensemble'")
    assert 6 <= forecasts.query("region == 'coded' and quantile == 0.5")["value"].item() <= 8
    assert forecasts.query("region == 'hidden'")["value"].max() == 4
    assert "suppressed" in space.export("trends").query("region == 'hidden'")["reason"].item()
    problems = space.export("problems").query("region == 'hidden'")
    assert problems["detail"].str.startswith("Suppressed since 2023-11-25").any()
    assert not problems["kind"].isin(["not_reporting", "no_forecast"]).any()

    write(space, "date,region,cases", [(*row[:2], 2) if row[:2] == (saturday(1), "hidden") else row for row in rows])
    ingest_source(space, "main", space.today())
    assert series(space, "hidden")["suppressed_high"].tail(2).notna().tolist() == [True, False]


def test_first_days_are_inferred_shown_and_written_once(space, caplog):
    write(space, "week_start,region,cases", [(day(7 * week), "A", 30 + week) for week in range(3)])
    assert any('week_dated_by = "first_day"' in line for line in add(space, date="week_start").understood)
    assert series(space, "A")["value"][pd.Timestamp(day(20))] == 32
    assert (add(space, date="week_start").status, caplog.text) == ("unchanged", "")


def test_increments_feed_the_nowcast(space):
    reports = [
        (saturday(week), saturday(week - lag) + dt.timedelta(days=1), "A", count)
        for week in range(1, 20)
        for lag, count in enumerate((100, 70, 30)[:week])
    ]
    write(space, "date,reported,region,cases", reports)
    add(space, as_of="reported")
    assert series(space, "A")["value"].tail(4).tolist() == [200, 200, 170, 100]
    medians = space.export("nowcasts").query("quantile == 0.5")
    assert medians["value"].tail(2).tolist() == pytest.approx([200, 200], rel=0.05)


def test_small_totals_restart_with_the_large_ones(space):
    weeks = [(saturday(week), week <= 3, 4 - week if week <= 3 else 30 - week) for week in range(1, 25)]
    rows = [(date, "big", 150 * number) for date, _, number in weeks]
    rows += [(date, "small", 2 if is_new else 1) for date, is_new, _ in weeks]
    rows += [(date, "late", 5 * number) for date, _, number in weeks if date != saturday(3)]
    write(space, "date,region,cases", rows)
    outcome = add(space, signals={"cases": {"column": "cases", "cumulative": True}})
    assert "  big: 2024-01-13 = 150; 2024-01-20 = 150; 2024-01-27 = 150" in outcome.understood
    assert space.config.sources["main"].restarts_in == 1
    assert set(series(space, "big")["value"].dropna()) == {150}
    assert series(space, "small")["value"].tail(4).tolist() == [0, 2, 0, 0]
    assert series(space, "late")["value"].tail(3).tolist() == [5, 10, 5]


def test_the_nowcast_sees_no_fall_at_a_restart(space):
    totals = {week: 100 * (3 - week if week <= 2 else 30 - week) for week in range(1, 25)}
    rows = [
        (saturday(week), saturday(week - lag) + dt.timedelta(days=1), "A", total - 50 * (1 - lag))
        for week, total in totals.items()
        for lag in range(min(week, 2))
    ]
    write(space, "date,reported,region,cases", rows)
    add(space, as_of="reported", signals={"cases": {"column": "cases", "cumulative": True}})
    assert series(space, "A")["value"].tail(3).tolist() == [100, 100, 50]
    assert space.export("nowcasts").query("quantile == 0.5")["value"].iloc[-1] == pytest.approx(100, rel=0.05)


def test_numbers_join_the_codes_that_another_source_spells_with_zeros(space):
    write(space, "region,people", [("0101", 5000)], name="people")
    add_source(
        space, None, {"location": str(space.root / "people.csv"), "region": "region", "population_column": "people"}
    )
    write(space, "date,region,cases", [(day(number), 101, 3) for number in range(14, 21)])
    add(space)
    assert len(series(space, "0101")) == 7


@pytest.mark.parametrize("damaged", ["store/parts", "deliveries"])
@pytest.mark.parametrize(("size", "status"), [(30, "quarantined"), (6, "accepted")])
def test_a_new_file_that_lacks_a_part_is_held_or_flagged(space, size, status, damaged):
    """The last file's parts are remembered, and failing that it is read again."""
    rows = [(day(number), "A", *part) for number in range(14) for part in (("big", 200), ("small", size))]
    write(space, "date,region,ward,cases", rows)
    add(space, sum_over=["ward"])
    [file] = (path for path in (space.root / damaged).rglob("*") if path.is_file())
    file.write_bytes(b"")
    write(space, "date,region,ward,cases", [(day(14), "A", "big", 200)])
    outcome = ingest_source(space, "main", space.today())
    assert outcome.status == status
    assert "no row for 'small' in 'A'" in str(outcome.error or outcome.problems[0].detail)


def listed(first, last):
    return [(day(number), "A") for number in range(first, last + 1) for _ in range(6)]


def test_a_corrected_line_list_adds_up_to_its_rows(space):
    write(space, "date,region", [(day(-9), "A"), *listed(0, 15), (day(3), "isle"), (day(20), "A")])
    add(space, signals={"cases": {"count_rows": True}})
    write(space, "date,region", [(day(1), "A"), *listed(0, 15), (day(3), "A"), (day(12), "A")])
    assert ingest_source(space, "main", space.today()).error is None
    assert (series(space, "A")["value"].sum(), series(space, "isle")["value"].sum()) == (99, 0)
    assert series(space, "A").index[-1] == pd.Timestamp(day(15))


def test_a_list_of_the_last_weeks_keeps_the_older_cases(space):
    write(space, "date,region", listed(-10, 19))
    add(space, signals={"cases": {"count_rows": True}})
    write(space, "date,region", listed(-9, 20))
    ingest_source(space, "main", space.today())
    assert series(space, "A")["value"].sum() == 6 * 31
