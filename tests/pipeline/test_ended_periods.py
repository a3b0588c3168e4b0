"""Estimates of periods that have ended, from the store to the pages."""

import pandas as pd
import pytest

from epitide import tables
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.reports.exports.hubverse.quantiles import to_submission
from epitide.reports.site.small_counts import SmallCounts
from epitide.vocabulary import QUANTILE_COLUMNS
from tests.helpers import TinyWorkspace, day, flat

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    """Reports come two days late. On day 21 they run at 100 a day, but the two that were missing turn out as 300."""
    space = TinyWorkspace(tmp_path_factory.mktemp("ended"))
    space.deliver(flat(100, range(19)))
    space.first = space.run().page.parent.resolve()
    space.now = 35
    space.deliver([*flat(100, range(19)), *flat(300, range(19, 33))], accept=True)
    space.second = space.run().page.parent.resolve()
    return space


def test_the_briefing_gives_the_estimate_and_then_forecasts_the_origins_week(space):
    text = (space.first / "briefing.html").read_text()
    assert text.index("Estimate, week to 27 Jan: <b>700") < text.index("Forecast, week to 3 Feb: <b>700")
    assert "Not fully reported yet in 1 region: week to 27 Jan." in text


def test_a_hub_gets_the_ended_week_as_horizon_minus_one(space):
    rows = to_submission(space.export("forecasts", 21), {"cases": "wk inc"})
    assert set(rows["reference_date"].dt.date) == {day(27)}
    assert dict(zip(rows["horizon"], rows["target_end_date"].dt.date, strict=True)) == {-1: day(20), 0: day(27)}


def test_an_estimate_is_scored_as_its_own_horizon_and_in_no_overall_figure(space):
    scores = space.export("scores").query("period == 'week'")
    errors = scores.query("model == 'ensemble'").set_index("horizon")["error"]
    assert errors.to_dict() == pytest.approx({0: 700 - 1100, 1: 700 - 2100}, abs=5)
    accuracy = pd.read_parquet(space.second / "accuracy.parquet").query("period == 'week' and model == 'ensemble'")
    assert (accuracy["forecasts"].item(), accuracy["bias"].item()) == pytest.approx((1, errors[1]))
    (board,) = leaderboards(scores, [])
    assert (board.by["region"]["forecasts"].max(), set(board.by["horizon"]["horizon"])) == (1, {0, 1})
    assert "1 week ago (estimate)" in (space.second / "accuracy.html").read_text()


def test_a_replay_estimates_what_was_unreported_then_without_its_later_report(space):
    space.backtest(21)
    with_hindsight = space.export("scores").query("mode == 'replay' and model == 'ensemble' and horizon == 0")
    assert (with_hindsight["observed"] + with_hindsight["error"]).tolist() == pytest.approx([100, 700], abs=5)


def test_a_totals_estimate_is_withheld_where_counts_are_hidden():
    """A has reported a hidden 2, so it would be the total's estimate less B's."""
    rows = [("N", 20, 52), ("B", 20, 50), ("N", 27, 60), ("A", 27, 10), ("B", 27, 50)]
    table = pd.DataFrame(
        [
            {"region": region, "target_date": day(end), **dict.fromkeys(QUANTILE_COLUMNS, value)}
            for region, end, value in rows
        ]
    ).assign(model="ensemble", signal="cases", origin_date=day(21), period="week", horizon=[0, 0, 1, 1, 1])
    small = SmallCounts(5, parents={"A": "N", "B": "N"})
    assert small.drawn_forecasts(tables.conform(table, tables.FORECASTS))["q500"].tolist() == [50, 60, 10, 50]
