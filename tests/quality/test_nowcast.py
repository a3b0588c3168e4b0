import numpy as np
import pytest

from epitide.config.catalog import load_catalog
from epitide.errors import InputError
from epitide.pipeline.jobs import check_names
from epitide.pipeline.known_data import read_delivered
from epitide.quality.cleaning.clean import clean
from epitide.quality.nowcast.correction import nowcast
from epitide.quality.nowcast.history import RevisionHistory
from epitide.quality.nowcast.revisions import estimate_growth
from epitide.quality.reported import reported_blocks, unadjusted_series
from epitide.vocabulary import Vantage
from tests.helpers import SETTINGS, TinyWorkspace, day


def archive(shares, step=1, periods=30, cumulative=False):
    """Each period brings 1,000, of which a region's `shares` are known after one period, after two, and so on."""
    rows = []
    for region, known in shares.items():
        for now in range(periods):
            counts = [1000 * (known[now - date] if now - date < len(known) else 1) for date in range(now + 1)]
            values = np.cumsum(counts) if cumulative else counts
            rows += [(region, step * date, value, step * now + 1) for date, value in enumerate(values)]
    return rows


def nowcast_of(root, rows, origin, settings="", cumulative=False):
    workspace = TinyWorkspace(root, SETTINGS + settings)
    workspace.now = max(row[3] for row in rows)
    workspace.declare_source("main", cumulative, as_of="as_of")
    workspace.deliver(rows)
    catalog, vantage = load_catalog(workspace.config), Vantage(day(origin), day(origin))
    check_names(workspace.config)
    delivered = read_delivered(workspace, vantage)
    series, _ = unadjusted_series(delivered.observations, catalog.sources, catalog.signals)
    before = clean(*reported_blocks(series, catalog.signals, vantage.origin))
    return before, nowcast(before, delivered.versions, ["main"] if cumulative else [], workspace.config.quality)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("step", [1, 7])
def test_late_reports_are_not_a_decline(tmp_path, step, cumulative):
    rows = archive({"A": [0.5, 0.8], "B": [0.9], "C": []}, step, cumulative=cumulative)
    before, after = nowcast_of(tmp_path, rows, 29 * step + (1 if step == 1 else 3), cumulative=cumulative)
    assert before.values[:, -1].tolist() == after.reported.values[:, -1].tolist() == [500, 900, 1000]
    assert after.values[:, -6:] == pytest.approx(1000)
    assert after.nowcast_sd[0, -2:].all()
    assert not after.nowcast_sd[:, :-2].any()
    assert [problem.region for problem in after.problems if problem.kind == "nowcast"] == ["A", "B"]
    assert "from 1,300 to about 2,000" in after.problems[0].detail


def test_later_revisions_are_not_seen(tmp_path):
    rows = archive({"A": [0.5]}, periods=10) + [("A", date, 9000, 11) for date in range(11)]
    _, after = nowcast_of(tmp_path, rows, 10)
    assert after.values == pytest.approx(1000)


@pytest.mark.parametrize(
    ("settings", "step", "hidden"),
    [("", 1, 0), ("distrust_days = 2", 1, 2), ("distrust_days = 2\ndistrust_days_by_signal.cases = 8", 7, 2)],
)
def test_without_revisions_the_setting_hides_the_newest_days(tmp_path, settings, step, hidden):
    rows = [("A", step * date, 100, 9 * step + 1) for date in range(10)]
    before, after = nowcast_of(tmp_path, rows, 9 * step + 1, f"[quality]\n{settings}\n")
    assert np.isnan(after.values[0]).tolist() == [False] * (10 - hidden) + [True] * hidden
    assert [problem.kind for problem in after.problems] == ["distrusted"] * bool(hidden)
    assert before.values.sum() == 1000


def test_a_source_that_has_shown_no_revisions_is_trusted(tmp_path):
    _, after = nowcast_of(tmp_path, archive({"A": []}, periods=10), 10, "[quality]\ndistrust_days = 2\n")
    assert (after.values.sum(), after.nowcast_sd, after.problems) == (10_000, None, [])


def test_a_mistyped_signal_is_named(tmp_path):
    with pytest.raises(InputError, match="there is no signal 'case'"):
        nowcast_of(tmp_path, archive({"A": []}, periods=5), 5, "[quality]\ndistrust_days_by_signal.case = 2\n")


def weekly_history(first_reports, newest):
    """`first_reports` is [region, weeks ago - 1], of weeks that all came to 1,000."""
    regions, weeks = first_reports.shape
    latest, seen = np.full((regions, weeks + 5), 1000.0), np.full((weeks, regions, 5), 1000.0)
    latest[:, 0], seen[:, :, 0] = newest, first_reports.T
    return RevisionHistory(weeks, latest, seen, np.arange(1, weeks + 1))


def test_a_region_without_revisions_of_its_own_borrows_the_others():
    growth, _ = estimate_growth(weekly_history(np.array([[800] * 8, [800] * 8, [np.nan] * 8]), 800), "week")
    assert growth[:, 0] == pytest.approx(np.log(1001 / 801))


def test_a_fall_everywhere_stays_a_fall():
    growth, _ = estimate_growth(weekly_history(np.full((3, 8), 800.0), 200), "week")
    assert growth[:, 0] == pytest.approx(np.log(1001 / 801))


def test_the_uncertainty_matches_the_spread_of_simulated_revisions():
    first = 1000 * np.exp(-np.random.default_rng(0).normal(0.3, 0.05, (40, 21)))
    growth, sd = estimate_growth(weekly_history(first[:, 1:], first[:, 0]), "week")
    assert growth[:, 0].mean() == pytest.approx(0.3, abs=0.02)
    assert sd[:, 0].mean() == pytest.approx(0.05, rel=0.2)
