import dataclasses
import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest

from epitide import tables
from epitide.panel import Panel
from epitide.problems import Problem
from epitide.reports.site.pages import region as region_page
from epitide.reports.site.pages.region import REGIONS_PER_FILE
from epitide.reports.site.wording import amount
from epitide.reports.site.writing import PAGES, write_site
from tests.browser.rich import rich_content
from tests.reports.sites import (
    AWKWARD_NAMES,
    ORIGIN,
    Site,
    content_of,
    forecasts_of,
    scores,
    text_of,
    with_signal,
)


@pytest.fixture
def publish(tmp_path):
    def write(*panels, **changes):
        write_site(content_of(*panels, **changes), tmp_path / "site")
        return Site(tmp_path / "site")

    return write


@pytest.fixture
def panel():
    return Panel.from_counts({"cases": [[10] * 21 + [15] * 7, [100] * 28]}, ORIGIN, population=[50_000, np.nan])


@pytest.mark.slow
def test_the_region_pages_do_not_depend_on_partitions_or_coded_keys(tmp_path, monkeypatch):
    content = rich_content()
    monkeypatch.setattr(region_page, "REGIONS_PER_FILE", 3)
    write_site(content, tmp_path / "whole")
    monkeypatch.setattr(region_page, "_FILES_AT_ONCE", 1)
    write_site(dataclasses.replace(content, forecasts=tables.coded(content.forecasts)), tmp_path / "parts")
    whole, parts = (
        {file.name: file.read_bytes() for file in tmp_path.glob(f"{one}/data/*")} for one in ("whole", "parts")
    )
    assert "1-1.js" in whole
    assert parts == whole


def test_the_table_gives_the_last_week_its_change_and_its_rate(publish, panel):
    columns = publish(panel).columns
    assert columns["weeks"][0] == [None] * 8 + [70, 70, 70, 105]
    assert columns["changePct"] == [50, 0]
    assert columns["per100k"] == [210, None]


def test_each_forecast_week_has_its_own_median_and_95_range(publish, panel):
    site = publish(panel)
    assert site.views[0]["targets"] == ["2024-03-09", "2024-03-16"]
    assert site.columns["forecast"][1] == [[501, 26, 976], [601, 126, 1076]]


def test_a_late_series_ends_at_its_own_last_day_and_a_gap_is_not_zero(publish):
    late, holed, silent = [1] * 12 + [np.nan] * 2, [1] * 11 + [np.nan, 1, 1], [np.nan] * 14
    columns = publish(Panel.from_counts({"cases": [late, holed, silent]}, ORIGIN)).columns
    assert [weeks[-1] for weeks in columns["weeks"]] == [7, None, None]
    assert columns["latestDate"] == ["2024-03-03", "2024-03-05", ""]


@pytest.mark.parametrize(("population", "largest"), [([9, 5], 0), ([np.nan, np.nan], 1)])
def test_the_page_opens_on_the_most_people_or_else_the_highest_count(publish, panel, population, largest):
    assert publish(dataclasses.replace(panel, population=np.array(population))).views[0]["largest"] == largest


def test_weekly_history_has_whole_weeks_that_end_on_the_forecasts_weekday(publish, panel):
    weeks = publish(panel).data()["charts"]["week"]
    assert weeks["dates"] == ["2024-02-17", "2024-02-24", "2024-03-02"]
    assert weeks["adjusted"][0] == [70, 70, 90]
    assert weeks["ensemble"][0][1] == [250, 350, 450, 550]
    assert weeks["members"] == [[[500, 600, 700, 800], [501, 601, 701, 801]]]


@pytest.mark.parametrize(("kind", "per_100k"), [("level", 30), ("rate", None)])
def test_levels_and_rates_are_not_summed(publish, panel, kind, per_100k):
    site = publish(with_signal(panel, kind=kind))
    assert site.data()["charts"]["week"]["adjusted"][0] == [10, 10, 15]
    assert site.columns["per100k"][0] == per_100k


def test_reported_values_are_given_where_they_were_adjusted(publish, panel):
    reported = panel.signals["cases"].values.copy()
    reported[0, -2:] = [-5, 35]
    days = publish(with_signal(panel, reported=reported)).data()["charts"]["day"]
    assert (days["adjusted"][0][-2:], days["reported"][0][-2:]) == ([15, 15], [-5, 35])


def test_one_signal_in_a_daily_and_a_weekly_panel_gives_two_views(publish, panel):
    weekly = dataclasses.replace(Panel.from_counts({"cases": [3, 6]}, ORIGIN, "week"), regions=("W",))
    site = publish(panel, weekly)
    assert [view["label"] for view in site.views] == ["Cases (daily)", "Cases (weeks to Tuesday)"]
    assert site.views[1]["targets"] == ["2024-03-12", "2024-03-19"]
    assert site.data("table-1")["changePct"] == [100]
    assert list(site.data("1-0")["charts"]) == ["week"]


def test_a_carried_forecast_keeps_its_origin_and_lines_up_by_date(publish, panel):
    earlier = forecasts_of(dataclasses.replace(panel, origin=ORIGIN - dt.timedelta(7)))
    site = publish(
        panel, forecasts=pd.concat([forecasts_of(panel).query("region == 'R1'"), earlier.query("region == 'R2'")])
    )
    assert [notes["forecast"]["origin_date"] for notes in site.data()["notes"]] == ["2024-03-06", "2024-02-28"]
    assert [weeks[0][0] for weeks in site.columns["forecast"]] == [500, 601]


def test_many_regions_are_split_over_files_in_order(publish):
    counts = np.arange(REGIONS_PER_FILE + 2)[:, None] * np.ones(3)
    site = publish(Panel.from_counts({"cases": counts}, ORIGIN))
    assert site.data("0-1")["charts"]["day"]["adjusted"] == counts[REGIONS_PER_FILE:].tolist()


def test_the_newest_wave_that_stands_gives_the_status(publish, panel):
    waves = pd.DataFrame(
        {
            "wave": [2, 1, 3],
            "start_date": ["2024-02-20", "2024-01-01", "2024-03-01"],
            "status": ["past_peak", "over", "withdrawn"],
        }
    )
    site = publish(panel, waves=tables.conform(waves.assign(region="R1", signal="cases"), tables.WAVES))
    assert site.columns["wave"] == ["past_peak", None]
    assert [wave["start_date"] for wave in site.data()["notes"][0]["waves"]] == ["2024-01-01", "2024-02-20"]


def test_problems_reach_the_reader(publish, panel):
    problems = [
        Problem("backlog", "A recent backlog.", "R1", "cases", dt.date(2024, 3, 1)),
        Problem("backlog", "An old backlog.", "R1", "cases", dt.date(2023, 3, 1)),
        Problem("backlog", "Another signal's.", "R1", "deaths", dt.date(2024, 3, 1)),
        Problem("fallback", "Too short.", "R2", "cases"),
        Problem("no_forecast", "No reports.", "R3", "cases"),
        Problem("source_unavailable", "The tests file was not found."),
    ]
    site = publish(panel, problems=tables.problem_table(problems))
    assert (site.columns["warnings"], site.columns["fallback"]) == ([1, 0], [False, True])
    assert [(one["date"], one["detail"], one["recent"]) for one in site.data()["notes"][0]["problems"]] == [
        ("2024-03-01", "A recent backlog.", True),
        ("2023-03-01", "An old backlog.", False),
    ]
    assert "No forecast R3 · Cases No reports. Fallback R2 · Cases Too short." in site.section("gaps")
    assert "The tests file was not found." in site.section("run-notes", "data")


@pytest.mark.parametrize(
    ("period", "age", "old"), [("day", 4, False), ("day", 5, True), ("week", 14, False), ("week", 15, True)]
)
def test_old_data_is_announced_with_its_age(publish, period, age, old):
    site = publish(
        Panel.from_counts({"cases": [1, 2]}, ORIGIN, period),
        period=period,
        newest_observation=ORIGIN - dt.timedelta(age),
    )
    assert ("hidden" not in re.search(r'id="stale"[^>]*>', site.html)[0]) == old
    assert f"This data is {age} days old" in text_of(site.html)
    assert (f"was {age} days old" in site.text("briefing")) == old


@pytest.mark.parametrize(
    ("change", "notice"),
    [
        ({"simulated": True}, "Simulated data."),
        ({"mode": "replay"}, "is a replay"),
        ({"revised": True}, "on revised data"),
        ({"stale": ["Source 'main' is late."]}, "Source 'main' is late."),
    ],
)
def test_a_notice_appears_on_every_page_and_only_when_it_applies(publish, panel, change, notice):
    site = publish(panel)
    assert not any(notice in site.text(page) for page in PAGES)
    site = publish(panel, **change)
    assert all(notice in site.text(page) for page in PAGES)


def test_live_and_replayed_scores_stay_apart_and_undefined_ones_are_counted(publish, panel):
    replayed = scores(mode="replay", revised=True, relative_wis=1.25, mape_pct=np.nan, mape_undefined=40)
    text = publish(panel, accuracy=pd.DataFrame([replayed, scores()])).text("accuracy")
    live, replay = text.split("Replayed, on revised data")
    assert "The error was 80% of the baseline’s on the natural scale, and 70% on the log" in live
    assert "ensemble 40 0.80 0.70 45% 90%" in live
    assert "ensemble 12.3 20.0 1,234 15% −3.00 1.50" in live
    assert "The error was 125%" in replay
    assert "– 40 undefined" in replay


def test_a_doubted_population_gives_no_incidence(publish, panel):
    problems = tables.problem_table([Problem("above_population", "Check it.", "R1", "cases", ORIGIN)])
    site = publish(dataclasses.replace(panel, population=np.array([50.0, 1e5])), problems=problems)
    assert site.columns["per100k"] == [None, 700]


def test_a_publication_with_nothing_in_it_says_so(publish):
    site = publish(credits=[], downloads={})
    assert all("no observations" in site.text(page) for page in ("index", "region", "briefing"))
    assert "No forecast has been scored yet" in site.text("accuracy")


def test_history_is_shown_without_any_forecast(publish, panel):
    site = publish(panel, forecasts=tables.empty(tables.FORECASTS))
    assert site.columns["forecast"] == [[], []]
    assert site.data()["charts"]["week"]["adjusted"][0] == [70, 70, 70, 105]


def test_awkward_names_stay_text_and_never_become_paths(publish, tmp_path):
    markup = AWKWARD_NAMES[0]
    panel = Panel.from_counts({markup: np.ones((len(AWKWARD_NAMES), 9))}, ORIGIN)
    site = publish(
        dataclasses.replace(panel, regions=tuple(AWKWARD_NAMES)),
        title=markup,
        credits=[markup],
        accuracy=pd.DataFrame([scores(signal=markup, model=markup)]),
        problems=tables.problem_table(Problem("fallback", markup, name, markup) for name in AWKWARD_NAMES),
    )
    assert not any("<script>alert" in site.page(page) for page in PAGES)
    assert site.columns["name"] == AWKWARD_NAMES
    assert all(name in site.section("gaps") for name in AWKWARD_NAMES)
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*") if path.parent.name != "assets"}
    data = (f"site/data/{name}.js" for name in ("0-0", "table-0", "publication"))
    assert written == {*(f"site/{page}.html" for page in PAGES), *data}


def test_everything_that_the_page_loads_is_beside_it(publish, panel):
    site = publish(panel)
    links = {link for page in PAGES for link in re.findall(r'(?:src|href)="([^"#]*)', site.page(page))} - {"data:,"}
    assert {link for link in links if not (site.folder / link).is_file()} == {"./forecasts.csv"}
    assert "plotly.js" in (site.folder / "assets" / "plotly.min.js").read_text(encoding="utf-8")[:100]


def test_a_rough_figure_is_rounded_only_once():
    assert [amount(value, "count", rough=True) for value in (81.46, 1234.5)] == ["81", "1,230"]


def test_tests_positivity_vaccination_and_events_reach_the_region_page(publish):
    counts = {"cases": [10] * 28, "tests": [200] * 28, "vaccinated": [500] * 28}
    panel = Panel.from_counts(counts, ORIGIN, population=[2000])
    signals = {
        name: dataclasses.replace(one, forecast=np.array([name == "cases"])) for name, one in panel.signals.items()
    }
    signals["vaccinated"] = dataclasses.replace(signals["vaccinated"], kind="level")
    events = {"school_closure": np.array([[0] * 26 + [1] * 5 + [0] * 30])}
    data = publish(dataclasses.replace(panel, signals=signals, events=events)).data()
    newest = {title: values[0][-1] for (title, _, _), values in zip(data["contextNames"], data["context"], strict=True)}
    assert newest == {"Tests": 1400, "Positivity": 5, "Vaccinated": 25}
    assert data["notes"][0]["events"] == [["School closure", "2024-03-04", "2024-03-08"]]
