import json

import pytest

from epitide.errors import InputError
from epitide.operations.notifications import notices
from epitide.operations.notifications import sending as notifying
from epitide.operations.notifications.sending import raise_notices, send_heartbeat, send_pending
from epitide.pipeline.detect import detect_waves
from epitide.pipeline.ingest import ingest_source
from epitide.storage.locks import dead_runs, marked_live
from epitide.storage.notifications import Notice
from tests.helpers import SETTINGS, TinyWorkspace, day, flat

NEWS = Notice("key", "news", "Something happened.")


def notifying_workspace(root, *urls, settings=""):
    return TinyWorkspace(root, f"{SETTINGS}[notifications]\nurls = {json.dumps(urls)}\n{settings}")


def tell(workspace, found):
    raise_notices(workspace, found)
    return send_pending(workspace)


def test_each_address_hears_once_and_one_that_was_down_hears_later(tmp_path, webhook, monkeypatch, caplog):
    workspace = notifying_workspace(tmp_path, f"json://{webhook.host}/s3cret", "nonsense://s3cret")
    monkeypatch.setenv("EPITIDE_NOTIFY", f"json://{webhook.host}/other")
    webhook.down.add("/s3cret")
    assert [tell(workspace, [NEWS]), tell(workspace, [NEWS])] == [1, 0]
    webhook.down.clear()
    assert [tell(workspace, []), tell(workspace, [NEWS])] == [1, 0]
    assert webhook.messages == [("/other", "news", NEWS.text), ("/s3cret", "news", NEWS.text)]
    assert "address 1 was not told (it could not be reached" in caplog.text
    assert "address 2 was not told (Apprise does not understand" in caplog.text
    assert "s3cret" not in caplog.text + repr(workspace.config) + workspace.config.model_dump_json()
    assert b"s3cret" not in workspace.database.read_bytes()


def test_a_standing_notice_is_news_again_only_after_a_long_absence(tmp_path, webhook):
    workspace = notifying_workspace(tmp_path, f"json://{webhook.host}")
    sent = []
    for workspace.now in (0, 14, 28, 43):
        sent.append(tell(workspace, [NEWS]))
    assert sent == [1, 0, 0, 1]


def test_many_notices_of_one_kind_make_one_message(tmp_path, webhook):
    workspace = notifying_workspace(tmp_path, f"json://{webhook.host}")
    assert tell(workspace, [Notice(f"{n:02}", "news", f"Line {n}.") for n in range(25)]) == 1
    assert webhook.messages[0][2].splitlines()[19:] == ["Line 19.", "And 5 more."]


def test_a_notice_goes_out_even_if_the_ledger_cannot_be_written(tmp_path, webhook, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(notifying, "open_store", full_disk)
    tell(notifying_workspace(tmp_path, f"json://{webhook.host}/hook"), [NEWS])
    assert webhook.messages == [("/hook", "news", NEWS.text)]


@pytest.mark.parametrize("line", ['urls = "s3cret"', 'urls = ["s3cret"]', 'heartbeat = "s3cret"'])
def test_a_malformed_address_is_refused_without_being_quoted(tmp_path, line):
    with pytest.raises(InputError, match=r"notifications\.") as refusal:
        _ = TinyWorkspace(tmp_path, f"[notifications]\n{line}\n").config
    assert "s3cret" not in str(refusal.value)


def test_a_failed_heartbeat_is_a_warning_without_its_address(tmp_path, webhook, monkeypatch, caplog):
    monkeypatch.setenv("EPITIDE_HEARTBEAT", f"http://{webhook.host}/s3cret")
    webhook.down.add("/s3cret")
    send_heartbeat(TinyWorkspace(tmp_path))
    assert caplog.messages == ["The heartbeat could not be sent (500). Check its address."]


def test_a_refused_file_is_announced_once_and_another_again(tmp_path, webhook):
    workspace = notifying_workspace(tmp_path, f"json://{webhook.host}")
    workspace.declare_source("main")
    sent = []
    for text in ("a,b\n1,2\n", "a,b\n1,2\n", "c,d\n1,2\n"):
        (tmp_path / "main.csv").write_text(text)
        sent.append(tell(workspace, notices.quarantine_notices(workspace, [ingest_source(workspace, "main", day(21))])))
    assert sent == [1, 0, 1]


def test_a_wave_a_crossing_and_stale_data_are_each_announced_once(tmp_path, webhook):
    settings = '[late_data]\ndelay_days.main = 1\n[[thresholds]]\nsignal = "cases"\nabove = 1000\nname = "Red"\n'
    workspace = notifying_workspace(tmp_path, f"json://{webhook.host}", settings=settings)
    workspace.now = 84
    workspace.deliver([("A", n, round(20 * 1.15 ** max(0, n - 60))) for n in range(83)] + flat(20, range(83), ["B"]))
    for workspace.now in (84, 85):
        data = workspace.forecast()
        detect_waves(data)
        tell(workspace, notices.publication_notices(data, [workspace.batch.batch]))
    assert [(subject, text[:38]) for _, subject, text in webhook.messages] == [
        ("a new wave", "A: a wave of cases began about 2024-03"),
        ("a possible outbreak", "A: cases at 215 on 24 Mar, against 25 "),
        ("a threshold is likely to be crossed", "A: Red (cases above 1,000 in a week) h"),
        ("stale data", "Source 'main' is late: its newest valu"),
    ]
    # One line each, and under the alarm the summary of the morning's list.
    assert [len(list(filter(None, text.splitlines()))) for _, _, text in webhook.messages] == [1, 2, 1, 1]
    assert " Its trend: " in webhook.messages[0][2]


def test_only_a_run_that_lost_its_lock_is_dead_and_only_once(tmp_path):
    workspace = TinyWorkspace(tmp_path)
    with marked_live(workspace, "daily", "1"):
        (workspace.private / "running" / "score.2.run").touch()
        assert [list(dead_runs(workspace)) for _ in range(2)] == [[("score", "2")], []]
    assert list(dead_runs(workspace)) == []
