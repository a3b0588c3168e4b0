"""The pages of whole workspaces: weeks, months and a rate, strata, hidden counts, live scores and a late source."""

from playwright.sync_api import expect

from tests.browser.exported import Series, Tables
from tests.browser.tabs import PHONE, assert_sound


def test_weeks_by_age_with_live_scores_and_a_late_rate(visit, department):
    site = department("weekly") / "english"
    page = visit("index", width=PHONE, site=site)
    expect(page.locator("#late")).to_contain_text("Source 'tassa' is late")
    expect(page.locator("#certainty")).to_contain_text("Live")
    expect(page.locator("#region-table tbody a")).to_have_count(4)
    assert_sound(page)
    page.locator("#attention").get_by_role("link", name="Cirno, 0-14").click()
    expect(page.get_by_role("radio", name="0-14")).to_be_checked()
    expect(page.locator("#chart[data-drawn]")).to_be_visible()
    assert_sound(page)
    page.evaluate("location.hash = 'signal=tassa&region=Arvo'")
    expect(page.locator("#chart-summary")).to_contain_text("which is not fully reported yet")
    for of_counts in ("Waves", "Outbreak alarms"):
        expect(page.get_by_role("heading", name=of_counts, exact=True)).to_be_hidden()


def test_months_with_hidden_counts(visit, department):
    site = department("monthly") / "english"
    values = Series(Tables(site), "gripo", "Cirno").values
    hidden = values.index[values.isna()][-1]
    page = visit("region#region=Cirno", site=site)
    expect(page.locator("#chart-table tr", has_text=f"{hidden:%B %Y}")).to_contain_text("<5")
    expect(page.locator("#chart[data-drawn]")).to_be_visible()
    assert_sound(page)
    page = visit(f"index#week={hidden:%Y-%m-%d}", site=site)
    expect(page.locator("#region-table tbody a")).to_have_count(3)
    page.locator("#map-drawing").focus()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#map-spoken")).to_contain_text("<5")
