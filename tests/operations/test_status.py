import datetime as dt

import pytest

from epitide.errors import InputError
from epitide.operations.health.status import read_status
from epitide.pipeline.ingest import ingest_source
from epitide.storage.database.connection import open_store, utc_now
from epitide.storage.runs import daily_flow, recorded_run
from tests.helpers import SETTINGS, TinyWorkspace, day, flat

UNPUBLISHED = "Nothing has been published yet."


def test_a_published_workspace_is_healthy_until_its_data_is_old(space):
    space.deliver(flat(5, range(21)))
    with recorded_run(space, "daily"):
        space.run()
    status = read_status(space)
    assert (status.faults, status.publication["mode"], status.freshness[0]["age_days"]) == ([], "live", 1)
    space.now = 35
    assert read_status(space).faults == ["The newest cases from 'main' are 15 days old."]


def test_only_a_required_source_is_a_fault_and_only_until_it_is_back(space):
    for name in ("main", "extra"):
        space.declare_source(name, optional=name == "extra")
        ingest_source(space, name, day(21))
    status = read_status(space)
    assert status.faults[0].startswith("Source 'main'")
    assert [warning.split(":")[0] for warning in status.warnings] == ["Source 'extra'"]
    space.deliver(flat(5, [20]))
    assert read_status(space).faults == [UNPUBLISHED]


def test_ad_hoc_runs_do_not_hide_a_failed_daily_run(space):
    with pytest.raises(ZeroDivisionError), recorded_run(space, "daily"):
        _ = 1 / 0
    for _ in range(5):
        with recorded_run(space, "ingest"):
            pass
    assert read_status(space).faults == ["The last daily run failed: division by zero", UNPUBLISHED]


def test_a_mistake_in_an_ad_hoc_run_is_only_a_warning(space):
    with pytest.raises(InputError), recorded_run(space, daily_flow(is_routine=False)):
        raise InputError("There is no region 'X'.")
    status = read_status(space)
    assert (status.faults, status.warnings) == ([UNPUBLISHED], ["The last ad hoc run failed: There is no region 'X'."])


def test_a_stale_publication_is_a_fault_before_the_data_is_old(tmp_path):
    space = TinyWorkspace(tmp_path, SETTINGS + "[late_data]\ndelay_days.main = 1\n")
    space.deliver(flat(5, range(18)))
    space.run()
    assert [fault[:21] for fault in read_status(space).faults] == ["Source 'main' is late"]


@pytest.mark.parametrize(
    ("cron", "now", "missed"),
    [
        ("0 6 * * *", "2024-03-02T09:30", False),  # It may still be waiting for data.
        ("0 6 * * *", "2024-03-03T10:30", True),
        ("0 6 * * 1-5", "2024-03-03T23:00", False),
        ("", "2024-04-01T12:00", False),
    ],
)
def test_a_service_that_has_stopped_is_a_fault(tmp_path, monkeypatch, cron, now, missed):
    space = TinyWorkspace(tmp_path, f'[schedule]\ndaily = "{cron}"\n')
    with open_store(space) as db:
        db.insert(
            "runs", run=1, flow="daily", started_at=dt.datetime.fromisoformat("2024-03-01T06:01"), status="completed"
        )
    monkeypatch.setattr("epitide.operations.health.status.utc_now", lambda: dt.datetime.fromisoformat(now))
    assert any("No daily run has started since 2024-03-01" in fault for fault in read_status(space).faults) == missed


def test_a_run_that_died_counts_as_crashed(space):
    with open_store(space) as db:
        db.insert("runs", run=1, flow="daily", started_at=utc_now(), status="running")
    assert read_status(space).faults == ["The last daily run crashed.", UNPUBLISHED]
