from epitide.pipeline.origins import find_late, late_sources
from tests.helpers import SETTINGS, TinyWorkspace, day, flat


def test_a_source_that_rests_at_weekends_is_late_only_on_a_weekday(tmp_path):
    workspace = TinyWorkspace(tmp_path)
    workspace.now = 27  # A Saturday. Each value came on the next weekday.
    workspace.deliver([("A", n, 5, n + {5: 3, 6: 2}.get(n % 7, 1)) for n in range(26)])
    for workspace.now in (27, 28):
        assert late_sources(workspace) == []
    workspace.now = 29
    assert late_sources(workspace) == [
        f"Source 'main' is late: its newest value is for {day(25)}, which is 4 days ago against an expected 1 at most."
    ]


def test_without_history_only_old_data_is_late(tmp_path):
    workspace = TinyWorkspace(tmp_path)
    workspace.deliver(flat(5, range(8)))
    assert find_late(workspace) == []
    workspace.now = 22
    assert [(late.age_days, late.is_old) for late in find_late(workspace)] == [(15, True)]


def test_a_configured_delay_is_judged_on_dates_and_not_on_a_changed_file(tmp_path):
    workspace = TinyWorkspace(tmp_path, SETTINGS + "[late_data]\ndelay_days.main = 2\n")
    workspace.deliver(flat(5, range(19)))
    assert workspace.deliver(flat(6, range(19))).added == 19
    assert [(late.age_days, late.is_old) for late in find_late(workspace)] == [(3, False)]
    workspace.deliver(flat(6, range(20)))
    assert find_late(workspace) == []
