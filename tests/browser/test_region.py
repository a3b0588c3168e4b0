import csv

from playwright.sync_api import expect

from epitide.models.detection.seasons import outlook_tables, summary_table
from epitide.reports.site.writing import write_site
from tests.browser.rich import MARKUP
from tests.browser.tabs import assert_sound
from tests.models.test_seasons import found as found_seasons
from tests.models.test_seasons import simulated as simulated_seasons
from tests.reports.sites import content_of


def test_a_season_is_put_in_words_and_drawn_over_earlier_ones(visit, folder):
    panel = simulated_seasons()
    series = found_seasons(panel, [400, 450])
    seasons = {**outlook_tables(series), "season_summaries": summary_table(series)}
    (folder / "seasonal").mkdir()
    write_site(content_of(panel, origin=panel.origin, seasons=seasons), folder / "seasonal")
    page = visit("seasonal/region")
    expect(page.locator("#season-summary")).to_contain_text("The 2024/25 season is expected to peak around the week")
    expect(page.locator("#season-chart .scatterlayer .trace")).to_have_count(6)
    assert f"{series[0].finished[-1].height:.0f}" in page.locator("#season td:nth-child(6)").all_text_contents()


def test_the_region_page_follows_its_controls_and_gives_a_safe_download(visit):
    page = visit("region", "dark", width=390)
    legend, rows = page.locator("#legend"), page.locator("#chart-table tbody tr")
    expect(page.locator(".drawing[data-drawn]")).to_have_count(1)
    expect(page.locator("h1")).to_have_text("=1+1")
    expect(page.locator("#forecast-change")).to_contain_text("fallen from 704 to 604")
    expect(page.locator("#chart-summary")).to_contain_text("higher than the 2,660 in the week to 5 Mar is 75%.")
    expect(page.locator("#figures")).to_contain_text("doubling in 12 days, from 14-day totals")
    expect(rows.first).to_contain_text("Projection")
    expect(page.locator("#chart .annotation-text")).to_have_text(["×", MARKUP, "Projection"])
    assert_sound(page)
    page.get_by_label("Each model").check()
    page.get_by_label("Earlier forecasts").check()
    expect(legend).to_contain_text(MARKUP)
    expect(legend).to_contain_text("Earlier forecast")
    page.get_by_text("By day").click()
    expect(rows).to_have_count(70 + 28)

    with page.expect_download() as started:
        page.get_by_role("button", name="Download CSV").click()
    assert started.value.suggested_filename == "region-0-4-2024-03-06.csv"
    first = next(csv.DictReader(started.value.path().read_text(encoding="utf-8-sig").splitlines()))
    assert (first["region"], first["reported"], first["simulated"]) == ("'=1+1", "50", "true")

    page.get_by_label("Go to another region").fill("<script>")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(MARKUP)


def test_a_wide_range_runs_off_the_top(visit):
    page = visit("region")
    series = {"adjusted": [10, None], "reported": [20], "q750": [40]}
    ceilings = [page.evaluate("(series) => ceilingOf(series)", series | {"q975": [top]}) for top in (60, 61)]
    assert ceilings == [None, 60]
