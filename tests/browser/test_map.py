import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from epitide import tables
from epitide.models.detection.seasons import PEAKS, SEASON_SUMMARIES, SEASONS
from epitide.panel import Panel
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.writing import write_site
from tests.browser.tabs import PHONE, assert_sound
from tests.reports.sites import ORIGIN, content_of, trends_of

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)>"
# The last three weeks of R1 to R7. The first six are squares in rows of three, and R7 has no shape.
WEEKS = [[100, 200, 400], [50, 20, 20], [9, 9, 0], [9, 9, np.nan], [9, 9, 2.5], [30, 30, 30], [9, 9, 9]]
CORNERS = [(100 * (at % 3), 100 * (at // 3)) for at in range(6)]
PATHS = [f"M{x} {y}l100 0 0 100-100 0z" for x, y in CORNERS]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    panel = Panel.from_counts({"cases": WEEKS}, ORIGIN, "week", [200_000] * 7)
    centres = [[x + 50, y + 50] for x, y in CORNERS]
    season = {"region": ["R1"], "signal": "cases", "season": "2023/24", "period": "week", "finished": True}
    season |= {"first_date": pd.Timestamp("2023-08-01"), "last_date": pd.Timestamp("2024-07-30")}
    season |= {"threshold_onset": 50, "threshold_medium": 150, "threshold_high": 300, "threshold_very_high": 900}
    summaries = tables.conform(pd.DataFrame(season).assign(left_out=False, earlier_seasons=5), SEASON_SUMMARIES)
    content = content_of(
        panel,
        boundaries=Boundaries(list(panel.regions[:6]), ["R7"], PATHS, centres, size=[300, 200]),
        regions=tables.conform(pd.DataFrame({"region": ["R1", "R7"], "name": NAME}), tables.REGIONS),
        trends=trends_of(R1="rising", R2="likely falling"),
        small_counts=SmallCounts(5),
        seasons={"seasons": tables.empty(SEASONS), "peaks": tables.empty(PEAKS), "season_summaries": summaries},
    )
    write_site(content, folder := tmp_path_factory.mktemp("map"))
    return folder


def classes(page, title):
    """The legend's words for each shape, once the map has that title."""
    expect(page.locator("#map-title")).to_contain_text(title)
    outlines = page.evaluate("[...document.querySelectorAll('#map-classes path')].map((one) => one.getAttribute('d'))")
    legend = list(zip(page.locator("#map-legend li").all_text_contents(), outlines, strict=True))
    return [next(words for words, outline in legend if path in outline) for path in PATHS]


def point_of(page, x, y):
    page.locator("#map-drawing").scroll_into_view_if_needed()
    script = """([x, y]) => {
      const point = new DOMPoint(x, y).matrixTransform(document.querySelector("#map-drawing svg").getScreenCTM());
      return [point.x, point.y];
    }"""
    return page.evaluate(script, [x, y])


def assert_opens(page, region):
    page.wait_for_url(f"**/region.html#signal=cases&region={region}")


def test_the_layers_and_weeks_follow_the_address(visit, site):
    page = visit("index", site=site)
    level = classes(page, "Cases per 100,000Week to 5 Mar 2024")
    assert level[2].startswith("Under")
    assert level[3:5] == ["No data", "Hidden: under 5"]
    legend = page.locator("#map-legend li").all_text_contents()
    assert legend.index(level[0]) < legend.index(level[5]) <= legend.index(level[2])

    page.get_by_label("Later", exact=True).click()
    classes(page, "Week to 12 Mar 2024, forecast")
    assert page.locator("#map-legend li").all_text_contents() == legend[:-2]
    assert "layer=forecast&week=2024-03-12" in page.url

    page.locator("#map-layer").get_by_text("Trend").click()
    assert classes(page, "Cases: trend")[:3] == ["Rising", "Likely falling", "No trend can be estimated"]
    page.get_by_label("Earlier", exact=True).click()
    assert classes(page, "change from the week before")[:3] == ["Up 50% or more", "Down 50% or more", "Within 10%"]

    page.locator("#map-layer").get_by_text("Intensity").click()
    assert classes(page, "intensityWeek to 27 Feb 2024")[:2] == ["Medium intensity", "Intensity not known"]
    page.go_back()
    classes(page, "change from the week before")


def test_the_keyboard_reads_each_region_and_opens_it(visit, site):
    page = visit("index#layer=constructor&week=never&zoom=x", site=site)
    classes(page, "Cases per 100,000Week to 5 Mar 2024")
    page.get_by_label("Later", exact=True).focus()
    spoken = page.locator("#map-spoken")
    for key, words in [
        ("Tab", "R2. Cases: 20. 10.0 per 100,000"),
        ("ArrowDown", "R5. Cases: <5"),
        ("ArrowLeft", "R4. No data"),
        ("ArrowUp", f"{NAME}. Cases: 400. 200.0 per 100,000"),
    ]:
        page.keyboard.press(key)
        expect(spoken).to_have_text(words)
    page.keyboard.press("+")
    assert "zoom=2_" in page.url
    page.keyboard.press("Enter")
    assert_opens(page, "R1")


def test_the_pointer_shows_values_and_drags_a_zoomed_map(visit, site):
    page = visit("index#layer=forecast&zoom=2_150_100", site=site)
    classes(page, "forecast")
    page.mouse.move(*point_of(page, 210, 120))
    expect(page.locator("#map-tip > *")).to_have_text(["R6", "Cases: 505", "95% range: 30 to 980", "252.5 per 100,000"])
    page.mouse.down()
    page.mouse.move(*point_of(page, 110, 120), steps=2)
    page.mouse.up()
    assert "zoom=2_225_100" in page.url


def test_a_phone_gets_a_link_on_a_tap_and_the_regions_without_a_shape(visit, site, browser_name):
    page = visit("index", site=site, width=PHONE, scheme="dark")
    page.get_by_text("1 region has no shape on the map").click()
    expect(page.locator("#map-unmatched a")).to_have_text(NAME)
    assert_sound(page)
    if browser_name == "chromium":  # An ordinary Firefox cannot be driven by touch.
        page.touchscreen.tap(*point_of(page, 150, 50))
        page.locator("#map-tip a").tap()
        assert_opens(page, "R2")


def test_a_map_whose_data_is_missing_is_not_shown(visit, site, tmp_path, faults):
    shutil.copytree(site, tmp_path / "site", ignore=shutil.ignore_patterns("map-0.js"))
    page = visit("index", site=tmp_path / "site")
    expect(page.locator("#failure")).to_contain_text("map-0.js could not be loaded")
    expect(page.locator("#map")).to_be_hidden()
    faults.clear()
