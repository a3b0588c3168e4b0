import dataclasses
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from epitide.config.operating import Threshold
from epitide.models.ensemble.probabilities import threshold_crossings
from epitide.panel import Panel
from epitide.reports.site import writing
from tests.browser.tabs import PHONE, assert_sound
from tests.reports.bulletins import alarms_of, beds_of, waves_of
from tests.reports.sites import AWKWARD_NAMES, ORIGIN, content_of, forecasts_of, scores, trends_of

NAMES = "#region-table tbody a"


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Cases in 3,000 regions, 39 more diseases in three, and long notices. No region has a page.

    R1 is a village with one case. R2's trend over two weeks is upward, although its latest week fell by a third.
    """
    cases = np.arange(3000)[:, None] + np.array([20, 20, 30])
    cases[:2] = [[0, 0, 1], [3000, 9000, 6000]]
    panel = Panel.from_counts({"cases": cases}, ORIGIN, "week", population=[5] + [1e6] * 2999)
    others = Panel.from_counts({f"disease_{number}": np.ones((3, 14)) for number in range(39)}, ORIGIN)
    forecasts = forecasts_of(panel, ["ensemble"])
    thresholds = [Threshold(signal="cases", above=above, name=f"Step {above}") for above in (900, 3400, 9000)]
    regions = pd.DataFrame({"region": panel.regions, "population": panel.population})
    content = content_of(
        title="Weekly bulletin on the notifiable diseases of a large and populous country",
        simulated=True,
        stale=["A source is late, for a reason that takes many words to give. " * 4],
        credits=["A ministry with a long name, under a licence with a longer one"] * 5,
        trends=trends_of(R2="rising", R3="rising").assign(span_days=14.0),
        crossings=threshold_crossings(forecasts, thresholds, regions),
        outbreaks=pd.concat(
            [alarms_of(panel.regions[:99]), alarms_of(["R1"]).assign(signal="disease_38")]
        ).reset_index(),
        waves=waves_of(panel.regions[:99]),
        projections=beds_of(panel.regions[:99], 0.7),
        accuracy=pd.DataFrame([scores()]),
    )
    folder = tmp_path_factory.mktemp("crowded")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "write_chart_data", lambda *_: None)
        writing.write_site(dataclasses.replace(content, panels=[panel, others], forecasts=forecasts), folder)
    return folder


def test_the_overview_searches_sorts_and_needs_no_chart_library(visit):
    page = visit("index")
    names = page.locator(NAMES)
    expect(names).to_have_text(AWKWARD_NAMES[::-1])
    expect(page.locator("#highest a")).to_have_text(AWKWARD_NAMES[::-1])
    expect(page.locator("#stale")).to_be_visible()  # It was fresh when it was published.
    expect(page.locator("#region-table td.rise").first).to_have_text("75%")
    assert page.evaluate("typeof Plotly") == "undefined"
    assert_sound(page)
    page.get_by_role("button", name="Latest").click()
    page.keyboard.press("Enter")
    expect(names).to_have_text(AWKWARD_NAMES)
    page.get_by_label("Find a region").fill("cote d'iv")
    expect(names).to_have_text(["Côte d’Ivoire"])
    page.get_by_role("radio", name="Cases").press("ArrowRight")
    expect(page.locator("#regions-title")).to_have_text("Deaths by region")
    expect(page.locator(".headline")).to_contain_text("Deaths")
    expect(page.locator("#highest a").first).to_have_text(AWKWARD_NAMES[0])
    links = page.locator("#where a, #certainty a").evaluate_all("links => links.map((link) => link.href)")
    assert all("signal=deaths" in link for link in links if re.search("(region|accuracy).html", link))
    assert "signal=deaths&region=C%C3%B4te" in names.get_attribute("href")


def test_the_lists_agree_with_their_numbers(visit, crowded):
    page = visit("index", site=crowded)
    expect(page.locator("#rising li")).to_have_text(
        [re.compile(r"R3\s+Rising \(from 14-day totals\)\s+22 → 32\s+\+45%")]
    )
    expect(page.locator("#highest a").first).to_have_text("R2")
    expect(page.locator(NAMES).first).to_have_text("R2")
    expect(page.locator("#region-table td.change").first).to_have_text("−33%")


def test_back_and_a_reload_restore_the_search_the_sort_and_the_rows(visit, crowded):
    page = visit("index", site=crowded)
    names, search = page.locator(NAMES), page.get_by_label("Find a region")
    page.get_by_role("button", name="Region", exact=True).click()
    search.press_sequentially("r29")
    page.get_by_role("button", name="Show more").click()
    expect(names).to_have_count(111)
    page.reload()
    expect(names).to_have_count(111)
    expect(names.first).to_have_text("R29")
    expect(search).to_have_value("r29")
    page.evaluate("history.back()")
    expect(search).to_have_value("")
    expect(names).to_have_text([f"R{number}" for number in range(1, 21)])
    page.evaluate("history.back()")
    expect(page.locator("#region-table th[aria-sort]")).to_contain_text("Incidence")


def test_forty_diseases_are_one_table_with_the_alarms_first(visit, crowded):
    page = visit("index", site=crowded, width=PHONE)
    rows = page.locator("#all-signals tbody tr:visible")
    expect(rows).to_have_count(8)
    rows.nth(1).get_by_role("link", name="Disease 38").click()
    expect(page.locator(".headline")).to_contain_text("Disease 38")
    page.get_by_role("button", name="Show all 40").click()
    expect(rows).to_have_count(40)


@pytest.mark.parametrize("lost", ["table-1.js", "summary-1.js"])
def test_a_file_that_fails_shows_an_error_and_nothing_of_the_other_signal(visit, folder, tmp_path, faults, lost):
    shutil.copytree(folder, tmp_path / "site", ignore=shutil.ignore_patterns(lost, "plotly*"))
    page = visit("index", site=tmp_path / "site")
    expect(page.locator(NAMES).first).to_be_visible()
    page.get_by_role("radio", name="Cases").press("ArrowRight")
    expect(page.locator("#failure")).to_contain_text(lost)
    expect(page.locator(f"{NAMES}:visible, .headline:visible, #highest:visible")).to_have_count(0)
    page.get_by_role("radio", name="Deaths").press("ArrowLeft")
    expect(page.locator(NAMES).first).to_be_visible()
    expect(page.locator(".headline:visible")).to_contain_text("Cases")
    faults.clear()


def test_on_a_phone_the_table_says_that_it_scrolls_and_keeps_its_names_in_sight(visit):
    page = visit("index", width=PHONE)
    expect(page.locator("#regions .scroll-hint")).to_be_visible()
    before = page.locator(NAMES).first.bounding_box()["x"]
    assert page.locator("#regions .scroll").evaluate("(box) => (box.scrollLeft = 999, box.scrollLeft)") > 100
    assert page.locator(NAMES).first.bounding_box()["x"] == pytest.approx(before, abs=1)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_briefing_fits_a_phone_and_links_back(visit):
    page = visit("briefing", width=PHONE)
    expect(page.locator("table").first.locator("bdi")).to_have_text(AWKWARD_NAMES[::-1])
    assert_sound(page)
    expect(page.get_by_role("link", name="Open the full overview")).to_have_attribute("href", "index.html")


def test_the_briefing_gives_each_thresholds_week_and_chance_on_one_sheet(visit, browser_name, folder, crowded):
    text = visit("briefing", site=crowded).locator("body").inner_text()
    for step in (900, 3400, 9000):
        assert re.search(rf"Step {step}: .?\d+% chance of exceeding {step:,}, week to \d+ \w+", text)
    if browser_name == "chromium":  # Only it can be made to print.
        for site in (folder, crowded):
            page = visit("briefing", site=site)
            page.emulate_media(media="print")
            assert [len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=size))) for size in ("A4", "Letter")] == [1, 1]
