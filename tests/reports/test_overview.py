"""What the overview and the briefing put first."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide import tables
from epitide.config.operating import SITE_VARIABLE, Threshold
from epitide.models.ensemble.probabilities import threshold_crossings
from epitide.panel import Panel
from epitide.problems import Problem
from epitide.reports.site.content import Source
from epitide.reports.site.pages.attention import attention_of
from epitide.reports.site.pages.headlines import summarise
from epitide.reports.site.pages.overview import summarise_regions
from epitide.reports.site.pages.small_charts import fan
from epitide.reports.site.series_index import index_of
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.views import signal_views
from epitide.reports.site.writing import write_site
from epitide.translation import speaking
from tests.reports.bulletins import alarms_of, beds_of, waves_of, weekly
from tests.reports.sites import ORIGIN, Site, content_of, forecasts_of, text_of, trends_of, with_signal


def summary_of(panel, **changes):
    return summarise(summarise_regions(signal_views(content_of(panel, **changes))[0]), None)


def attention(panel, **changes):
    content = content_of(panel, **changes)
    return attention_of(content, [summarise_regions(view) for view in signal_views(content)])


def crossings_of(panel, *thresholds):
    regions = pd.DataFrame({"region": panel.regions, "population": panel.population})
    return threshold_crossings(forecasts_of(panel), [Threshold(signal="cases", **one) for one in thresholds], regions)


def names(regions):
    return [region["name"] for region in regions]


def test_capacity_comes_first_with_its_week_and_chance_then_alarms_then_waves():
    panel = weekly([70, 105], [700, 700])
    found = attention(
        panel,
        waves=pd.concat([waves_of(["R1"]), waves_of(["R2"], rise_date="2024-02-01")]),
        outbreaks=alarms_of(["R2"]),
        crossings=crossings_of(panel, {"above": 550, "regions": ["R1"]}),
        projections=beds_of(["R2"], 0.7),
        trends=trends_of(R1="rising"),
    )
    assert [(item.kind, item.name, item.text) for item in found.first] == [
        ("capacity", "R2", "ICU: 70% chance of exceeding 100 by 19 Mar, with 120 in use (90% range 80 to 160)."),
        ("capacity", "R1", "55% chance of exceeding 550, week to 19 Mar."),
        ("outbreak", "R2", "Week to 5 Mar: 40, against 4.0 expected and a limit of 12."),
        ("wave", "R1", "Confirmed, from about 20 Jan. Trend: rising."),
    ]


def test_a_threshold_keeps_its_name_and_its_scale():
    panel = weekly([70, 105], population=[1e7])
    crossings = crossings_of(panel, {"above": 2.5, "per_100k": True, "name": "Plan B (above all)"})
    [item] = attention(panel, crossings=crossings).first
    assert item.text == "Plan B (above all): 75% chance of exceeding 2.5 per 100,000, week to 12 Mar."


def test_many_crossings_leave_room_for_every_threshold_and_the_one_alarm():
    panel = weekly(*[[70, 105]] * 90)
    crossings = crossings_of(panel, {"above": 100}, {"above": 790, "regions": ["R1"]})
    found = attention(panel, crossings=crossings, outbreaks=alarms_of(["R7"]), waves=waves_of(["R8"]))
    assert [item.kind for item in found.first] == ["capacity"] * 6 + ["outbreak", "wave"]
    assert sum("790" in item.text for item in found.first) == 1
    assert (found.total, len(found.further)) == (93, 42)


def test_a_quiet_day_says_what_was_checked_and_a_failed_check_is_not_called_quiet():
    panel = weekly([70, 105])
    found = attention(panel, crossings=crossings_of(panel, {"above": 1000}), outbreaks=alarms_of(["R1"], alarm=False))
    assert found.first == []
    assert found.notes == [
        "No alarm in 1 recent count. Chance alone would raise fewer than 1.",
        "No new wave in the last 14 days.",
        "Not likely anywhere, and closest in R1 (Cases). 30% chance of exceeding 1,000, week to 2 Apr.",
    ]
    assert attention(panel, problems=tables.problem_table([Problem("detection_failed", "It broke.")])).notes == []


def test_there_is_no_all_clear_where_a_check_is_withheld_or_has_failed():
    panel, withheld = weekly([70, 105]), tables.problem_table([Problem("no_projection", "Not published.")])
    hidden = attention(panel, small_counts=SmallCounts(5), problems=withheld)
    assert [note.split()[0] for note in hidden.notes if "withheld" in note] == ["Beds", "Outbreak"]
    failed = attention(panel, problems=tables.problem_table([Problem("analysis_failed", "It broke.")]))
    assert hidden.calm == failed.calm == "Nothing was found, but this page cannot show every check."
    assert attention(panel).calm == "Nothing needs attention today."


def test_an_alarm_says_if_its_count_was_adjusted_away():
    found = attention(weekly([4, 5], [4, 40]), outbreaks=alarms_of(["R1", "R2"]))
    assert {item.name: "reporting fault" in item.text for item in found.first} == {"R1": True, "R2": False}


def test_a_rise_that_is_forecast_to_turn_later_is_not_called_a_fall_and_is_among_the_largest():
    panel = weekly([10, 20], [100, 400], [100, 300])
    rises = pd.DataFrame({"region": ["R2", "R2", "R3", "R3"], "probability": [0.7, 0.2, 0.3, 0.2]})
    rises = rises.assign(signal="cases", target_date=pd.to_datetime(["2024-03-12", "2024-03-19"] * 2))
    summary = summary_of(panel, trends=trends_of(R1="rising", R2="rising", R3="rising"), rises=rises)
    assert [(region["name"], region["trend_words"]) for region in summary.rising] == [
        ("R2", "up lately, and forecast to rise further before it falls"),
        ("R3", "up lately, but forecast to fall"),
        ("R1", "rising"),
    ]


def test_a_total_is_of_one_week_whichever_regions_are_behind_or_ahead():
    nothing = np.nan
    panel = weekly([1, 10, 20, nothing], [1, 30, 40, nothing], [1, 10, 40, 900], [1, 500, nothing, nothing])
    national = summary_of(panel).national
    assert national.name == "Total across 3 of 4 regions"
    assert national.figures == [("Latest week", "100", "week to 27 Feb"), ("Change", "+100%", "in a week")]


def test_a_missed_source_is_on_both_pages(tmp_path):
    sources = [Source(name, None, [name], None, None, is_missed=name == "deaths") for name in ("cases", "deaths")]
    write_site(content_of(weekly([70, 105]), sources=sources), tmp_path)
    for page in ("index", "briefing"):
        assert re.search(r"missing or out of date\W+Deaths\.", Site(tmp_path).text(page))


def test_a_translated_region_page_keeps_a_thresholds_name_and_scale(tmp_path):
    panel = weekly([70, 105], population=[1e7])
    crossings = crossings_of(panel, {"above": 2.5, "per_100k": True, "name": "Plan B"})
    with speaking("es"):
        write_site(content_of(panel, crossings=crossings), tmp_path)
    assert Site(tmp_path).data()["notes"][0]["crossings"][0]["threshold"] == "Plan B, 2,5 por 100.000"


def test_regions_are_ranked_by_incidence_without_the_village_with_one_case():
    counts = [[0, 1], [90, 100], [500, 500]]
    summary = summary_of(weekly(*counts, population=[50, 1e5, 1e6]))
    assert (summary.ranking, names(summary.highest)) == ("incidence", ["R2", "R3"])
    summary = summary_of(weekly(*counts))
    assert (summary.ranking, names(summary.highest)) == ("count", ["R3", "R2", "R1"])
    summary = summary_of(weekly([0, 1], [0, 4], population=[50, 1e5]))
    assert (summary.ranking, names(summary.highest)) == ("count", ["R2", "R1"])


def test_rising_most_has_only_regions_whose_figures_rose():
    trends = trends_of(R1="rising", R2="rising", R3="rising", R4="flat").assign(span_days=14.0)
    summary = summary_of(weekly([90, 60], [10, 20], [100, 150], [100, 400]), trends=trends)
    assert names(summary.rising) == ["R3", "R2"]


@pytest.mark.parametrize(
    ("parents", "aggregate", "lead"),
    [
        ({}, [False, False, True], ("R3", "100")),
        ({"R1": "R3", "R2": "R3"}, [False] * 3, ("R3", "100")),
        ({"R1": "R3"}, [False] * 3, ("Total across 2 regions", "90")),
        ({}, [False] * 3, ("Total across 3 regions", "190")),
    ],
)
def test_the_national_series_is_one_that_holds_the_others(parents, aggregate, lead):
    panel = dataclasses.replace(weekly([20, 30], [50, 60], [70, 100]), aggregate=np.array(aggregate))
    regions = pd.DataFrame({"region": panel.regions, "parent": map(parents.get, panel.regions)})
    national = summary_of(panel, regions=tables.conform(regions.assign(aggregate=aggregate), tables.REGIONS)).national
    assert (national.name, national.latest) == lead


def test_rates_have_no_total_and_a_total_leaves_hidden_counts_out():
    panel = weekly([2.5, 2.5], [50, 60])
    assert summary_of(with_signal(panel, kind="rate")).national is None
    national = summary_of(panel, small_counts=SmallCounts(5)).national
    assert national.figures == [("Latest week", "60", "without the hidden counts")]
    assert national.chart is None


def test_the_chart_is_to_scale_and_starts_its_range_at_the_last_figure():
    dates = np.datetime64("2024-03-05") + 7 * np.arange(3)
    chart = fan(dates[:2], np.array([20.0, 40]), dates[2:], np.array([[60.0, 50, 70, 20, 80]]))
    assert (chart.top, chart.history, chart.forecast) == (80, "M0.0,75.0L50.0,50.0", "M50.0,50.0L100.0,25.0")
    assert chart.bands[0] == "M50.0,50.0L100.0,0.0L100.0,75.0L50.0,50.0"


@pytest.fixture
def site(tmp_path):
    def write():
        panel = Panel.from_counts({"cases": [[10] * 21 + [15] * 7, [100] * 28], "deaths": np.ones((2, 28))}, ORIGIN)
        write_site(content_of(panel, trends=trends_of(R1="rising", R2="flat"), publication="one"), tmp_path)
        return Site(tmp_path)

    return write


def test_both_pages_say_where_it_is_getting_worse_and_the_overview_holds_one_summary(site):
    site = site()
    for text in (site.text(), site.text("briefing")):
        assert "Nothing needs attention today." in text
        assert "Cases: rising in 1 of 2 regions" in text
        assert re.search(r"Total across 2 regions\.? Latest week:? 805 .* Change:? \+5%", text)
        assert "fastest in R1, doubling about every 12 days" in text
    assert "R1 Rising 70 → 105 +50%" in site.text()
    assert "Deaths:" not in site.text()
    assert "Deaths: no trend can be estimated" in text_of(site.data("summary-1")["lead"])


def test_with_many_signals_the_pages_open_on_the_most_urgent(tmp_path):
    panel = Panel.from_counts({name: [5, 6] for name in "abcd"}, ORIGIN, "week")
    write_site(content_of(panel, outbreaks=alarms_of(["R1"]).assign(signal="c")), tmp_path)
    site = Site(tmp_path)
    assert [view["key"] for view in site.views] == ["c", "a", "b", "d"]
    assert all("C in R1:" in site.text(page) and "A in R1:" not in site.text(page) for page in ("index", "briefing"))


@pytest.mark.parametrize(
    ("address", "link"), [("https://example.org/flu/", "https://example.org/flu/one/"), ("http://127.0.0.1:8000", "")]
)
def test_the_briefing_stands_alone_and_links_back(site, monkeypatch, address, link):
    monkeypatch.setenv(SITE_VARIABLE, address)
    html = site().page("briefing")
    assert not re.search(r"<(script|svg|img)|stylesheet", html)
    assert "········▅▅▅▇" in html
    assert f'href="{link}index.html"' in html


@given(st.lists(st.tuples(st.sampled_from(["A", "B", "C", None]), st.sampled_from(["cases", "deaths", None]))))
def test_the_index_finds_a_signals_rows_and_those_of_every_signal_in_order(keys):
    table = pd.DataFrame(keys, columns=["region", "signal"], dtype="str")
    positions, rows = index_of(table).find("cases", pd.Index(["B", "A"], dtype="str"))
    wanted = [at for at, (region, signal) in enumerate(keys) if region in ("A", "B") and signal != "deaths"]
    assert (positions.tolist(), rows.tolist()) == (wanted, ["BA".index(keys[at][0]) for at in wanted])
