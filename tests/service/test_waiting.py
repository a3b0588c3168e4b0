import datetime as dt
from types import SimpleNamespace

import pytest

from epitide.errors import InputError
from epitide.operations.health import waiting
from epitide.pipeline.origins import late_sources
from epitide.storage.publications import read_manifest
from epitide.storage.runs import note_scheduled_run
from tests.helpers import SETTINGS, TinyWorkspace, day, flat


@pytest.fixture
def late(tmp_path, monkeypatch):
    """A workspace that lacks yesterday's value, with a clock that moves only in the pauses."""
    workspace = TinyWorkspace(tmp_path, SETTINGS + "[late_data]\ndelay_days.main = 1\npoll_minutes = 10\n")
    workspace.deliver(flat(5, range(20)))
    workspace.pauses, workspace.in_pause = [], lambda: None

    def sleep(seconds):
        workspace.pauses.append(seconds)
        workspace.in_pause()

    monkeypatch.setattr(waiting, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: sum(workspace.pauses)))
    return workspace


def test_data_that_comes_just_after_the_first_attempt_is_fetched(late):
    file = late.root / "main.csv"
    late.in_pause = lambda: file.write_text(file.read_text() + f"A,{day(20)},5\n")
    (outcome,) = waiting.poll_sources(late, 3600)
    assert (late.pauses, outcome.added, late_sources(late)) == ([600], 1, [])


def test_at_the_deadline_the_output_is_labelled_stale(late):
    waiting.poll_sources(late, 1000)
    assert late.pauses == [600, 400]
    late.run()
    assert "Source 'main' is late" in read_manifest(late.latest)["stale"][0]


def test_a_source_that_fell_silent_long_ago_is_not_waited_for(late):
    late.now = 60
    waiting.poll_sources(late, 3600)
    assert late.pauses == []


@pytest.mark.parametrize(
    ("now", "due"),
    [
        ("2026-03-28T12:00Z", "2026-03-28T05:00Z"),
        ("2026-03-29T04:30Z", "2026-03-29T04:00Z"),
        ("2026-10-25T04:30Z", "2026-10-24T04:00Z"),
        ("2026-10-25T05:30Z", "2026-10-25T05:00Z"),
    ],
)
def test_the_run_is_due_at_the_local_hour_across_both_clock_changes(tmp_path, now, due):
    workspace = TinyWorkspace(tmp_path, 'timezone = "Europe/Berlin"')
    assert waiting.missed_daily_run(workspace, dt.datetime.fromisoformat(now)) == dt.datetime.fromisoformat(due)


def test_five_missed_mornings_are_owed_as_one_run_for_the_last(tmp_path):
    workspace, now = TinyWorkspace(tmp_path), dt.datetime.now(dt.UTC)
    note_scheduled_run(workspace)
    assert waiting.missed_daily_run(workspace, now) is None
    later = (now + dt.timedelta(days=5)).replace(hour=7, minute=0, second=0, microsecond=0)
    assert waiting.missed_daily_run(workspace, later) == later.replace(hour=6)


@pytest.mark.parametrize("cron", ["06:00", "0 25 * * *", "0 6 31 2 *"])
def test_a_schedule_that_cannot_fire_is_refused(tmp_path, cron):
    with pytest.raises(InputError, match=r"schedule\.daily: .* is not a cron schedule"):
        _ = TinyWorkspace(tmp_path, f'[schedule]\ndaily = "{cron}"').config
