import numpy as np
import pandas as pd
import pytest

from epitide.config.dated import Override
from epitide.config.estimates import TrendSettings
from epitide.models.registry import BUILT_IN
from epitide.panel import Panel
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.problems import ProblemKind
from epitide.reports.site import model_words, problem_words
from epitide.reports.site.content import Fit
from epitide.reports.site.pages.verdicts import verdict
from epitide.reports.site.writing import write_site
from tests.reports.sites import (
    ORIGIN,
    Site,
    content_of,
    scores,
    weekly_scores,
)

PANEL = Panel.from_counts({"cases": [[10] * 21 + [15] * 7, [100] * 28]}, ORIGIN)


def published(folder, **changes):
    write_site(content_of(PANEL, **changes), folder)
    return Site(folder)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, "The forecast beats “same as last week”. Its ranges hold."),
        ({"coverage_95": 0.896}, "The forecast beats “same as last week”. Its ranges hold."),
        ({"coverage_95": 0.8}, "The forecast beats “same as last week”. Its 95% range is too narrow."),
        ({"coverage_50": 0.66}, "The forecast beats “same as last week”. Its 50% range is wider than it need be."),
        ({"relative_wis": 1.2}, "The forecast beats “same as last week” on one scale only. Its ranges hold."),
        ({"relative_wis": 1.2, "relative_wis_log": 1.02}, "The forecast does worse than “same as last week”. Its"),
        ({"relative_wis": 0.97, "relative_wis_log": 1.04}, "The forecast is about as good as “same as last week”."),
        ({"relative_wis": np.nan}, "The forecast cannot be compared with “same as last week”."),
        ({"forecasts": 29}, "It is too early for a verdict."),
    ],
)
def test_the_verdict_judges_both_scales_and_both_ranges(change, said):
    assert verdict(scores(**change), is_monthly=False).startswith(said)


@pytest.mark.parametrize(("weeks", "said"), [(2, "too early for a verdict"), (3, "The forecast beats")])
def test_a_verdict_needs_several_weeks_however_many_regions_there_are(tmp_path, weeks, said):
    panel = Panel.from_counts({"cases": [[5] * 40] * 20}, ORIGIN)
    boards = leaderboards(weekly_scores(panel, {"ensemble": 5, "baseline": 10}, weeks), [panel])
    write_site(content_of(panel, accuracy=pd.DataFrame([scores(forecasts=20 * weeks)]), leaderboards=boards), tmp_path)
    text = Site(tmp_path).text("briefing")
    assert said in text
    assert f"They cover {weeks} weeks, and look at most 1 week ahead." in text


def test_the_verdict_carries_the_caveats(tmp_path):
    site = published(tmp_path, accuracy=pd.DataFrame([scores()]), caveats={"big": "It may have seen this data."})
    for page in ("accuracy", "briefing"):
        assert "The forecast beats “same as last week”" in site.text(page)
        assert "big: It may have seen this data." in site.text(page)


def test_a_model_that_declines_changes_no_other_models_figures():
    rows = weekly_scores(PANEL, {"ensemble": 5, "baseline": 10, "patchy": 8})
    rows.loc[(rows["region"] == "R2") & (rows["model"] == "baseline"), "wis"] = 20
    [whole] = leaderboards(rows, [PANEL])
    [patchy] = leaderboards(rows[(rows["model"] != "patchy") | (rows["region"] == "R1")], [PANEL])
    for by, table in whole.by.items():
        others = patchy.by[by].query("model != 'patchy'").reset_index(drop=True)
        pd.testing.assert_frame_equal(others, table.query("model != 'patchy'").reset_index(drop=True))
    overall = patchy.by["horizon"].set_index("model")
    assert overall["relative_wis"].to_dict() == pytest.approx({"baseline": 1, "ensemble": 1 / 3, "patchy": 0.8})
    assert overall["bias_pct"]["ensemble"] == 5
    assert whole.by["phase"].query("model == 'ensemble'").set_index("phase")["forecasts"].to_dict() == {
        "Rising": 1,
        "Steady": 5,
    }
    assert whole.ranking.mean_ranks == {"ensemble": 1, "patchy": 2}


def test_every_kind_of_problem_and_every_model_is_described():
    assert set(problem_words.WORDS) == set(ProblemKind)
    assert set(model_words.DESCRIPTIONS) == {"ensemble", *BUILT_IN}


def test_the_data_page_shows_overrides_the_generation_interval_and_what_networks_learned(tmp_path):
    clustering = {"k": 1, "silhouette": 0.4, "skipped": None, "clusters": [["R1"]], "outliers": ["R2"]}
    teams = [{"targets": ["R1"], "validation_rmsse": [0.9, 0.7]}]
    networks = [{"signal": "cases", "region": None, "training_loss": [3, 2], "validation_loss": []}]
    learned = {"clustering": clustering, "teams": teams, "attributions": {"inputs": {"tests": 0.2, "beta": 0.5}}}
    text = published(
        tmp_path,
        trend_settings=TrendSettings(disease="influenza"),
        overrides=[Override(action="replace", region="R1", signal="cases", value=7, date=ORIGIN, reason="A typo.")],
        fits=[
            Fit("joint_lstm", "day", "abc123", ORIGIN, "it was due", learned),
            Fit("stacked_lstm", "day", "def456", ORIGIN, "it was due", {"networks": networks}),
        ],
    ).text("data")
    for part in (
        "Replace with 7 R1 · Cases 6 March 2024 A typo.",
        "2.6 days from one infection to the next (standard deviation 1.5). That is the figure for influenza",
        "move alike. abc123 6 March 2024 Why then: it was due",
        "Cluster 1 R1 On their own R2",
        "Beta 0.500 Tests 0.200",
        "Epoch Validation 1 0.900 2 0.700",
        "Epoch Training 1 3.00 2 2.00",
    ):
        assert part in text
