import numpy as np
import pytest
from playwright.sync_api import expect

from epitide import tables
from epitide.models.evaluation.scores import summarise_scores
from epitide.panel import Panel
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.reports.site.writing import write_site
from tests.browser.rich import MARKUP
from tests.browser.tabs import PHONE, assert_sound
from tests.reports.sites import ORIGIN, content_of, weekly_scores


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


@pytest.fixture(scope="module")
def declined(tmp_path_factory):
    """`patchy` declines R2 altogether, and R3 has only a handful of scores."""
    panel = Panel.from_counts({"deaths": np.full((3, 200), 50)}, ORIGIN)
    rows = weekly_scores(panel, {"ensemble": 8.4, "baseline": 10, "patchy": 5}, weeks=18)
    rows = rows[(rows["model"] != "patchy") | (rows["region"] != "R2")]
    rows = rows[(rows["region"] != "R3") | (rows["origin_date"] > "2024-02-10")]
    rows = rows.assign(period="week", covered_50=(np.arange(len(rows)) % 3 > 0).astype(float))
    rows = rows.assign(**dict.fromkeys(set(tables.METRICS) - set(rows), 1.0))
    accuracy = summarise_scores(rows, ["signal", "period", "mode", "revised"])
    folder = tmp_path_factory.mktemp("declined")
    write_site(content_of(panel, accuracy=accuracy, leaderboards=leaderboards(rows, [panel])), folder)
    return folder


def test_a_region_is_judged_against_the_baseline_whoever_declined_it(visit, declined):
    page = visit("region#region=R2", site=declined)
    expect(page.locator("#record")).to_contain_text("18 forecasts were scored. The error was 84% of the baseline’s")
    page.evaluate("location.hash = 'region=R3'")
    expect(page.locator("#record li")).to_have_text("Live. 4 forecasts were scored. That is too few to judge.")


def test_the_verdict_and_its_table_have_one_set_of_figures(visit, declined):
    page = visit("accuracy", width=PHONE, site=declined)
    expect(page.locator(".skill .selected td")).to_have_text(["40", "0.84", "0.84", "65%", "100%"])
    expect(page.locator(".lede")).to_contain_text("beats “same as last week”. Its 50% range is wider than it need be.")
    expect(page.locator(".lede")).to_contain_text(
        "40 forecasts were scored. They cover 18 weeks, and look at most 1 week ahead. "
        "The error was 84% of the baseline’s on the natural"
    )
    expect(page.locator(".lede")).to_contain_text("The 50% range held 65% of the outcomes, and the 95% range 100%.")
    expect(page.locator(".ranks")).not_to_contain_text("baseline")
    expect(page.locator(".skill .scroll-hint")).to_be_visible()
