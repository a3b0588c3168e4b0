import csv
import dataclasses
import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from epitide import tables
from epitide.models.detection.seasons import outlook_tables, summary_table
from epitide.models.ensemble.probabilities import CROSSINGS
from epitide.panel import Panel
from epitide.problems import Problem
from epitide.reports.site.model_words import describe
from epitide.reports.site.writing import write_site
from epitide.strata import key_of
from tests.browser.rich import MARKUP
from tests.browser.tabs import PHONE, assert_sound
from tests.models.test_seasons import found as found_seasons
from tests.models.test_seasons import simulated as simulated_seasons
from tests.reports.sites import ORIGIN, content_of, forecasts_of, with_signal

MEMBERS = ["arima", "baseline", "boosted", *(f"model_{number}" for number in range(9))]
AGES = ["5-14", "15-59", "60+"]
ADJUSTMENTS = ["backlog", "correction", "glitch", "gap", "nowcast", "override"] * 5


def weekly_content():
    """Cases of one region by age, at their highest long ago, and a rate."""
    counts = np.tile(np.r_[[9000] * 10, [300] * 89, 900], (4, 1))
    panel = Panel.from_counts({"cases": counts}, ORIGIN, "week", population=[7e5, 1e5, 2e5, 4e5])
    signals = {**panel.signals, "positivity": with_signal(panel, kind="rate").signals["cases"]}
    panel = dataclasses.replace(panel, regions=("A/B", *(key_of("A/B", age) for age in AGES)), signals=signals)
    series = {"region": "A/B", "signal": "cases", "period": "week"}
    judged = pd.DataFrame({"date": panel.dates[-3:], "observed": [300, 300, 900], "alarm": [False, False, True]})
    forecasts = forecasts_of(panel, ["ensemble", *MEMBERS])
    before = dataclasses.replace(panel, origin=ORIGIN - dt.timedelta(7), dates=panel.dates - 7)
    problems = [
        Problem(kind, f"Number {at}.", "A/B", "cases", ORIGIN - dt.timedelta(20 * at))
        for at, kind in enumerate(ADJUSTMENTS)
    ]
    problems.append(Problem("model_declined", "It needs more weeks.", "A/B", "cases", ORIGIN, "pooled"))
    crossings = forecasts[:1].assign(threshold="Surge", above=1500, probability=0.3, likely=False)
    return content_of(
        panel,
        forecasts=forecasts,
        earlier=forecasts_of(before, ["ensemble"]).assign(mode="live"),
        outbreaks=tables.conform(judged.assign(**series, expected=310, limit=450, chance=0.01), tables.OUTBREAKS),
        crossings=tables.conform(crossings, CROSSINGS),
        problems=tables.problem_table(problems),
    )


@pytest.fixture(scope="module")
def weekly(tmp_path_factory):
    write_site(weekly_content(), folder := tmp_path_factory.mktemp("weekly"))
    return folder


def drawn(page):
    expect(page.locator("#chart[data-drawn]")).to_be_visible()
    return page


def axis(page, name="x", chart="#chart"):
    return page.locator(chart).first.evaluate(f"(node) => node.layout.{name}axis.range")


def wait_for_dates(page, dates):
    page.wait_for_function("(dates) => String($('#chart').layout.xaxis.range) === String(dates)", arg=dates)


def downloaded(page):
    with page.expect_download() as started:
        page.get_by_role("button", name="Download CSV").click()
    file = started.value.path()
    rows = list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))
    file.unlink()  # Or Firefox would number the next one of that name.
    return started.value.suggested_filename, rows


def test_a_season_is_drawn_over_earlier_ones_with_its_intensities_and_the_chances_of_its_peak(visit, tmp_path):
    panel = simulated_seasons()
    series = found_seasons(panel, [400, 450])
    seasons = {**outlook_tables(series), "season_summaries": summary_table(series)}
    write_site(content_of(panel, origin=panel.origin, seasons=seasons), tmp_path)
    page = visit("region", site=tmp_path)
    expect(page.locator("#season-summary")).to_contain_text("The 2024/25 season is expected to peak around the week")
    expect(page.locator("#peak-chart[data-drawn]")).to_be_visible()
    assert f"{series[0].finished[-1].height:.0f}" in page.locator("#season td:nth-child(6)").all_text_contents()
    bars = page.evaluate("$('#peak-chart').data[0]")
    assert bars["x"] == seasons["peaks"]["date"].astype(str).tolist()
    assert bars["y"] == pytest.approx(100 * seasons["peaks"]["probability"].to_numpy(), abs=0.051)
    starts = page.evaluate("$('#season-chart').layout.shapes.map(({ y0 }) => y0)")
    assert starts[0] == pytest.approx(seasons["season_summaries"]["threshold_onset"].iloc[-1])


def test_the_region_page_follows_its_controls_and_keeps_names_as_text(visit):
    page = drawn(visit("region", "dark", width=PHONE))
    expect(page.locator("h1")).to_have_text("=1+1")
    expect(page.locator("#forecast-change")).to_contain_text("fallen from 704 to 604")
    expect(page.locator("#chart-summary")).to_contain_text("higher than the 2,660 in the week to 5 Mar is 75%.")
    expect(page.locator("#chart .annotation-text")).to_have_text(["×", MARKUP, "Projection"])
    page.get_by_label("Each model").check()
    expect(page.locator("#legend")).to_contain_text(MARKUP)
    page.get_by_text("By day").click()
    page.locator("#span label", has_text="All").click()
    expect(page.locator("#chart-table tbody tr")).to_have_count(70 + 28)
    name, (first, *_) = downloaded(page)
    assert name == "1-1_cases_day_2024-03-06.csv"
    assert (first["region"], first["reported"], first["period"], first["simulated"]) == ("'=1+1", "50", "day", "true")
    page.get_by_label("Go to another region").fill("<script>")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(MARKUP)


def test_on_a_phone_the_forecast_is_wide_and_a_tap_gives_its_values(visit, weekly, browser_name):
    page = drawn(visit("region#members=1", width=PHONE, site=weekly))
    first, last = map(np.datetime64, axis(page))
    assert np.timedelta64(21, "D") / (last - first) >= 0.25
    colours = page.evaluate("$('#chart').data.filter(({ meta }) => /member/.test(meta)).map(({ line }) => line.color)")
    assert len(set(colours)) == len(MEMBERS)
    area = page.locator("#chart .nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    x, y = box["x"] + box["width"] - 5, box["y"] + box["height"] / 2
    if browser_name == "firefox":  # Playwright's taps do not reach it.
        area.dispatch_event("pointerup", {"clientX": x, "pointerType": "touch"})
    else:
        page.touchscreen.tap(x, y)
    expect(page.locator("#chart .hoverlayer")).to_contain_text("Week to 2 Apr 2024")
    expect(page.locator("#chart")).to_have_css("touch-action", "pan-y")
    page.locator("#chart-table summary").click()
    expect(page.locator("#chart-table .scroll-hint")).to_be_visible()
    assert_sound(page)


def test_the_address_holds_the_whole_view_and_back_restores_it(visit, weekly):
    page = drawn(visit("region#stratum=60%2B&earlier=1", site=weekly))
    expect(page.locator("#strata :checked")).to_have_value("60+")
    expect(page.locator("#legend")).to_contain_text("Earlier forecast")
    recent = axis(page)
    assert axis(page, "y")[1] < 2000
    page.locator("#span label", has_text="All").click()
    page.wait_for_function("$('#chart').layout.yaxis.range[1] > 9000")
    page.get_by_label("Zoom in").press("Enter")
    page.wait_for_function("$('#chart').layout.yaxis.range[1] < 2000")
    zoomed = axis(page)
    assert f"from={zoomed[0]}&to={zoomed[1]}" in page.url
    page.locator("#chart").scroll_into_view_if_needed()
    box = page.locator("#chart").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 100, steps=2)
    page.mouse.up()
    page.wait_for_function("(from) => address().get('from') < from", arg=zoomed[0])
    page.evaluate("history.back()")
    wait_for_dates(page, zoomed)
    page.evaluate("history.go(-2)")
    wait_for_dates(page, recent)
    expect(page.get_by_label("Recent")).to_be_checked()


def test_two_fingers_zoom_and_a_plain_wheel_is_left_to_the_page(visit, weekly):
    page = drawn(visit("region#span=year", site=weekly))
    chart, before = page.locator("#chart"), np.diff(np.array(axis(page), dtype="datetime64[D]"))
    assert chart.evaluate("(node) => node.dispatchEvent(new WheelEvent('wheel', { deltaY: 90, cancelable: true }))")
    for event, finger, x in [("down", 1, 500), ("down", 2, 600), ("move", 2, 700), ("up", 1, 500), ("up", 2, 700)]:
        chart.dispatch_event(f"pointer{event}", {"pointerId": finger, "clientX": x, "pointerType": "touch"})
    assert "from=" in page.url
    assert np.diff(np.array(axis(page), dtype="datetime64[D]")) / before == pytest.approx(0.5, abs=0.01)


def test_alarms_thresholds_groups_and_every_adjustment_are_shown_where_they_apply(visit, weekly):
    page = drawn(visit("region", site=weekly))
    traces = {one["name"]: one["y"] for one in page.evaluate("$('#chart').data")}
    assert (traces["Expected"], traces["Alarm limit"], traces["Alarm"]) == ([310] * 3, [450] * 3, [900])
    expect(page.locator("#chart .annotation-text").last).to_have_text("Threshold 1,500: 30% chance")
    expect(page.locator("#groups strong")).to_have_text(AGES)
    expect(page.locator("#groups [data-drawn]")).to_have_count(3)
    latest = "$$('#groups .drawing').map(({ data }) => data.find(({ name }) => name === 'So far').y.at(-1))"
    assert page.evaluate(latest) == [900, 450, 225]
    assert len(set(page.evaluate("$$('#groups .drawing').map(({ layout }) => layout.yaxis.range[1])"))) == 1
    dates = [ORIGIN - dt.timedelta(20 * at) for at in range(len(ADJUSTMENTS))]
    expect(page.locator("#problems li p")).to_have_text(
        [f"{date.day} {date:%b %Y}. Number {at}." for at, date in enumerate(dates)]
    )
    declined = page.locator("#models li", has_text="It needs more weeks.")
    expect(declined).to_contain_text(describe("pooled"))

    page.get_by_text("Positivity").click()
    expect(page.locator("#chart-title")).to_have_text("Positivity")
    for part in ("wave", "alarms", "season", "rt-note", "covariates", "problems"):
        expect(page.locator(f"#{part}")).to_be_hidden()


def test_the_download_holds_what_the_chart_shows(visit, weekly):
    page = drawn(visit("region#stratum=5-14&members=1&earlier=1&from=2024-02-01&to=2024-04-03", site=weekly))
    name, rows = downloaded(page)
    assert name == "A-B_5-14_cases_week_2024-03-06.csv"
    assert {row["stratum"] for row in rows} == {"5-14"}
    assert [row["reported"] for row in rows if not row["model"]] == ["300"] * 4 + ["900"]
    made = {(row["model"], row["origin_date"]) for row in rows if row["model"]}
    assert made == {("ensemble", "2024-02-28"), *((model, "2024-03-06") for model in ["ensemble", *MEMBERS])}
    assert [row["q500"] for row in rows if row["model"] == "arima"] == ["501", "601", "701", "801"]


def test_a_part_that_fails_is_left_out_and_a_file_that_fails_leaves_nothing_stale(visit, tmp_path, faults):
    write_site(dataclasses.replace(weekly_content(), seasons={"seasons": pd.DataFrame()}), tmp_path)
    (tmp_path / "data" / "1-0.js").write_text('siteData["1-0"]={"packed":"AAAA"};')
    page = drawn(visit("region", site=tmp_path))
    expect(page.locator("#left-out")).to_have_text("“The season” could not be drawn, and is left out.")
    page.get_by_text("Positivity").click()
    expect(page.locator("#failure")).to_have_text(re.compile("1-0.js is damaged"))
    for part in ("#figures", "#chart", "#problems"):
        expect(page.locator(part)).to_be_hidden()
    page.evaluate("history.back()")
    expect(page.locator("h1")).to_have_text("A/B")
    expect(page.locator("#chart")).to_be_visible()
    faults.clear()


def test_a_charts_dates_and_numbers_are_in_the_pages_language(visit, weekly):
    french = (weekly / "region.html").read_text(encoding="utf-8").replace('lang="en"', 'lang="fr"')
    (weekly / "french.html").write_text(french, encoding="utf-8")
    page = drawn(visit("french", site=weekly))
    expect(page.locator("#chart .xaxislayer-above")).to_contain_text("févr.")
    assert "1\u202f000" in page.locator("#chart .ytick").all_text_contents()
