from playwright.sync_api import expect

from tests.browser.tabs import assert_sound
from tests.reports.sites import AWKWARD_NAMES


def test_the_overview_searches_sorts_and_needs_no_chart_library(visit):
    page = visit("index")
    names = page.locator("#region-table tbody a")
    expect(names).to_have_text(AWKWARD_NAMES[::-1])
    expect(page.locator(".summary:visible h4")).to_have_text(AWKWARD_NAMES[::-1])
    expect(page.locator("#stale")).to_be_visible()  # It was fresh when it was published.
    expect(page.locator("#region-table td.rise").first).to_have_text("75%")
    assert page.evaluate("typeof Plotly") == "undefined"
    assert_sound(page)
    page.get_by_role("button", name="Last 7 days").click()
    page.keyboard.press("Enter")
    expect(names).to_have_text(AWKWARD_NAMES)
    page.get_by_label("Find a region").fill("cote d'iv")
    expect(names).to_have_text(["Côte d’Ivoire"])
    page.get_by_role("radio", name="Cases").press("ArrowRight")
    expect(page.locator("#regions-title")).to_have_text("Deaths by region")
    expect(page.locator(".summary:visible h2")).to_contain_text("Deaths")
    assert "signal=deaths&region=C%C3%B4te" in names.get_attribute("href")


def test_the_briefing_fits_a_phone(visit):
    page = visit("briefing", width=390)
    expect(page.locator("table").first.locator("bdi")).to_have_text(AWKWARD_NAMES[::-1])
    assert_sound(page)
