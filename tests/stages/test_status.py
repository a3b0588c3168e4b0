import pytest

from epitide.stages.ingest import ingest_source
from epitide.stages.status import read_status
from epitide.storage.database import open_store, utc_now
from epitide.storage.runs import recorded_run
from tests.helpers import day, flat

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
    assert read_status(space).faults == ["The last daily run failed.", UNPUBLISHED]


def test_a_run_that_died_counts_as_crashed(space):
    with open_store(space) as db:
        db.insert("runs", run=1, flow="daily", started_at=utc_now(), status="running")
    assert read_status(space).faults == ["The last daily run crashed.", UNPUBLISHED]
