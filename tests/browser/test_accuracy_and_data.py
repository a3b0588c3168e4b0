from playwright.sync_api import expect

from tests.browser.rich import MARKUP
from tests.browser.tabs import assert_sound


def test_the_accuracy_page_draws_its_tables(visit):
    page = visit("accuracy")
    expect(page.locator(".drawing[data-drawn]")).to_have_count(7)
    drawn = page.locator(".drawing").first.evaluate("(chart) => chart.data.map((trace) => trace.y)")
    assert sorted(drawn) == [[0.5], [1.2]]
    expect(page.locator(".legend").first).to_contain_text(MARKUP)
    expect(page.locator(".kicker .tag")).to_have_text(["Live", "Replayed"])
    assert_sound(page)


def test_the_data_page_draws_attributions(visit):
    page = visit("data", "dark", width=390)
    expect(page.locator(".drawing .xtick text")).to_have_text([MARKUP, "Tests"])
    assert_sound(page)
