"""After a withdrawal, a workspace is as if the delivery had never come."""

import pandas as pd
import pytest

from epitide.errors import InputError
from epitide.operations.health.status import read_status
from epitide.operations.maintenance.reproduction import reproduce
from epitide.operations.maintenance.retention import roll_back
from epitide.operations.maintenance.withdrawal import withdraw
from epitide.operations.notifications import sending
from epitide.operations.notifications.notices import publication_notices
from epitide.pipeline.corrections import redoing
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.known_data import KnownData, read_delivered
from epitide.storage.publications import latest_name, read_manifest
from epitide.tables import with_plain_types
from epitide.vocabulary import Vantage
from tests.helpers import SETTINGS, TinyWorkspace, day, flat

pytestmark = pytest.mark.pages(False)

REASON = "Sent in <b>tenths</b>."
ALERTING = """
[notifications]
urls = ["json://127.0.0.1/unused"]
[[thresholds]]
signal = "cases"
above = 2000
name = "Red"
[[thresholds]]
signal = "cases"
above = 100
name = "Amber"
regions = ["Z", "C"]
"""


def right(days):
    return flat(100, range(days), "AB")


def wrong(days):
    """Its newest two weeks are ten times too high, and it has two regions that do not exist."""
    return [(region, n, 1000 if n >= days - 14 else 100) for region in "ABYZ" for n in range(days)]


def assert_alike(one, other, tables, as_of=None):
    for table in tables:
        ours, theirs = (with_plain_types(space.export(table, as_of)) for space in (one, other))
        pd.testing.assert_frame_equal(
            *(rows.drop(columns="delivery", errors="ignore") for rows in (ours, theirs)), obj=table
        )


@pytest.fixture
def told(monkeypatch):
    heard = []
    monkeypatch.setattr(
        sending, "send_message", lambda *given: heard.extend(notice.text for notice in given[-1]) or True
    )
    return heard


def morning(space, number, rows):
    space.now = number
    outcome = rows and space.deliver(rows)
    published = space.run()
    data = KnownData(space, Vantage(day(number), day(number)))
    sending.raise_notices(space, publication_notices(data, published.batches))
    sending.send_pending(space)
    return outcome


@pytest.mark.pages(True)
def test_a_wrong_file_is_undone_whole(tmp_path, told):
    space, twin = TinyWorkspace(tmp_path / "a", SETTINGS + ALERTING), TinyWorkspace(tmp_path / "b", SETTINGS + ALERTING)
    for number, rows in [(70, right(70)), (71, None), (72, right(72))]:
        morning(twin, number, rows)
    assert told == []
    morning(space, 70, right(70))
    morning(space, 71, wrong(71))
    alerts, marked, shown = list(told), space.latest.resolve(), space.export("forecasts")
    assert len(space.export("waves")) == 4
    assert len(alerts) == 13
    roll_back(space)
    assert morning(space, 72, right(72)).status == "quarantined"
    del told[:]

    done = withdraw(space, 2, REASON)
    assert (done.deliveries, done.redone.runs, len(done.voided)) == ([2], 2, 2)
    assert space.export("deliveries")["status"].tolist() == ["accepted", "withdrawn", "accepted"]
    assert_alike(space, twin, ["observations", "versions", "forecasts", "waves", "trends", "problems", "weights"])
    assert_alike(space, twin, ["observations", "waves", "trends"], as_of=71)
    assert pd.read_parquet(space.latest / "regions.parquet")["region"].tolist() == ["A", "B"]
    assert read_status(space).faults == []
    scores = [one.export("scores").drop(columns="mode") for one in (space, twin)]
    pd.testing.assert_frame_equal(*scores)
    assert space.export("scores").groupby("origin_date")["mode"].first().tolist() == ["live", "replay"]

    assert space.export("forecasts", 71).equals(shown)
    assert reproduce(space, marked.name).differing == {}
    [correction] = read_manifest(marked)["corrections"]
    assert (correction["withdrawn_deliveries"], correction["reason"]) == ([2], REASON)
    for page in marked.glob("*.html"):
        assert page.read_text().count("rests on a withdrawn delivery") == 1
        assert "Sent in &lt;b&gt;tenths" in page.read_text()
    assert "withdrawn" not in (space.latest / "index.html").read_text()

    why = "It rested on a withdrawn delivery (number 2 of source 'main')."
    assert sorted(told) == sorted(f"Retracted: {alert} {why}" for alert in alerts)
    assert withdraw(space, 2, REASON).deliveries == []
    for one in (space, twin):
        morning(one, 73, right(73))
    assert len(told) == len(alerts)
    assert_alike(space, twin, ["forecasts"])


def test_an_alert_that_holds_without_the_delivery_is_neither_retracted_nor_repeated(tmp_path, told):
    space = TinyWorkspace(tmp_path, SETTINGS + ALERTING)
    space.deliver(flat(100, range(21), "C"), source="other")
    morning(space, 21, flat(5, range(21)))
    assert withdraw(space, 2, REASON).redone.retracted == 0
    assert [text[:8] for text in told] == ["C: Amber"]


def test_a_value_that_a_later_delivery_repeated_stays_even_without_the_files(space):
    space.deliver(flat(1, range(19)), as_of=19)
    space.deliver([*flat(2, range(10)), *flat(9, range(10, 20))], as_of=20)
    space.deliver([*flat(2, range(10)), *flat(3, range(10, 21))])
    for path in space.export("deliveries")["path"]:
        (space.root / path).unlink()
    withdraw(space, 2, REASON)
    assert space.export("observations", 20)["value"].tolist() == [1] * 19
    assert space.export("observations")["value"].tolist() == [2] * 10 + [3] * 11
    assert set(space.export("observations")["as_of"].dt.date) == {day(21)}


def test_the_repeats_go_with_it_and_the_same_file_is_held_until_it_is_accepted(space):
    for space.now, value in [(21, 1), (22, 9), (23, 9)]:
        space.deliver(flat(value, range(21)))
    assert withdraw(space, 2, REASON).deliveries == [2, 3]
    held = space.deliver(flat(9, range(21)))
    assert "delivery 3, which was withdrawn" in str(held.error)
    assert set(space.export("observations")["value"]) == {1}
    assert ingest_source(space, "main", space.today(), accept=True).status == "accepted"
    assert set(space.export("observations")["value"]) == {9}


def test_withdrawing_only_a_repeat_names_the_delivery_that_still_stands(space):
    for space.now in (21, 22):
        space.deliver(flat(9, range(21)))
    assert withdraw(space, 2, REASON).twin == 1


def test_a_first_delivery_leaves_a_workspace_that_starts_afresh(tmp_path):
    settings = SETTINGS.replace("replays = 0", "replays = 2")
    space, twin = TinyWorkspace(tmp_path / "a", settings), TinyWorkspace(tmp_path / "b", settings)
    space.deliver(wrong(21))
    space.run()
    assert withdraw(space, 1, REASON).published is None
    assert space.export("observations").empty
    assert space.export("scores").empty
    assert space.export("waves").empty
    assert any("rests on a withdrawn delivery" in fault for fault in read_status(space).faults)
    for one in (space, twin):
        one.deliver(right(21))
        assert one.run().is_latest
    assert_alike(space, twin, ["forecasts", "scores"])


def test_the_latest_goes_back_from_an_origin_that_only_the_wrong_file_reached(space):
    space.now = 200
    for rows in (right(21), right(40)):
        space.deliver(rows)
        space.run()
    withdraw(space, 2, REASON)
    assert latest_name(space).startswith(str(day(21)))
    assert space.run().origin == day(21)


@pytest.mark.pages(True)
def test_the_next_run_finishes_an_interrupted_withdrawal(space, monkeypatch):
    for rows in (right(21), wrong(21)):
        space.deliver(rows)
        space.run()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(redoing, "retract_alerts", lambda *_: 1 / 0)
        withdraw(space, 2, REASON)
    assert "rests on a withdrawn delivery" in (space.latest / "index.html").read_text()
    space.run()
    assert set(space.export("forecasts").query("period == 'day' and quantile == 0.5")["value"]) == {100}


def test_a_withdrawal_that_died_before_publishing_publishes_when_it_is_repeated(space, monkeypatch):
    for rows in (right(21), wrong(21)):
        space.deliver(rows)
        space.run()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr("epitide.pipeline.jobs.publish", lambda *_: 1 / 0)
        withdraw(space, 2, REASON)
    assert withdraw(space, 2, REASON).published.is_latest
    assert set(space.export("forecasts").query("period == 'day' and quantile == 0.5")["value"]) == {100}
    assert withdraw(space, 2, REASON).published is None


@pytest.mark.parametrize(
    ("number", "reason", "message"),
    [(9, REASON, "no delivery 9"), (2, REASON, "was quarantined"), (1, " ", "--reason is empty")],
)
def test_a_mistake_is_named_and_changes_nothing(space, number, reason, message):
    space.deliver(right(21))
    (space.root / "main.csv").write_text("other,columns\n1,2\n")
    ingest_source(space, "main", day(21))
    with pytest.raises(InputError, match=message):
        withdraw(space, number, reason)
    assert space.export("deliveries")["status"].tolist() == ["accepted", "quarantined"]


def test_a_withdrawal_that_changes_no_forecast_leaves_the_live_scores(space):
    (space.root / "names.csv").write_text("region,name\nA,Nroth\n")
    space.declare("sources", "names", location="names.csv", region="region", name_column="name")
    space.deliver(right(21), as_of=20)
    space.deliver(right(21))
    ingest_source(space, "names", day(21))
    for space.now in (21, 28):
        space.deliver(right(space.now))
        space.run()
    scores = space.export("scores")
    assert withdraw(space, 2, REASON).voided == []
    assert len(withdraw(space, 3, REASON).voided) == 2
    assert set(scores["mode"]) == {"live"}
    assert space.export("scores").equals(scores)
    assert "Nroth" not in (space.latest / "regions.csv").read_text()


def test_no_score_keeps_a_withdrawn_value_after_its_forecast_is_gone(tmp_path):
    space = TinyWorkspace(tmp_path, SETTINGS.replace("days = 3", "days = 7"))
    for space.now, value in [(42, 100), (60, 100), (80, 1000)]:
        space.deliver(flat(value, range(space.now)), accept=True)
        space.run()
    withdraw(space, 3, REASON)
    assert set(space.export("scores")["observed"]) == {100, 700}


def test_a_withdrawn_file_is_held_under_another_declaration_too(space):
    for value in (1, 9):
        space.deliver(flat(value, range(21)))
    withdraw(space, 2, REASON)
    space.declare_source("main", date_format="%Y-%m-%d")
    assert ingest_source(space, "main", day(21)).status == "quarantined"


def test_a_withdrawn_region_file_leaves_nothing_behind_even_if_the_earlier_one_is_pruned(space, caplog):
    space.declare("sources", "sizes", location="sizes.csv", region="region", population_column="population")
    for rows in ("A,1000\nB,2000", "A,5\nZ,5"):
        (space.root / "sizes.csv").write_text(f"region,population\n{rows}\n")
        ingest_source(space, "sizes", day(21))
    (space.root / space.export("deliveries")["path"][0]).unlink()
    withdraw(space, 2, REASON)
    assert read_delivered(space, Vantage(day(21), day(21))).regions["population"].tolist() == [2000]
    assert "until the next delivery" in caplog.text
