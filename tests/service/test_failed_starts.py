"""A broken config or a full disk stops a run before any flow can report it."""

import errno
import json
import os
import stat
import subprocess
import sys

import pytest

from epitide.cli import main
from epitide.errors import FullDiskError
from epitide.operations.notifications.broken_config import check_config
from epitide.service.server import Address, Server
from epitide.storage import room
from tests.helpers import SETTINGS, TinyWorkspace


@pytest.fixture
def watched(tmp_path, webhook):
    workspace = TinyWorkspace(tmp_path, f'{SETTINGS}[notifications]\nurls = ["json://{webhook.host}/s3cret"]\n')
    check_config(workspace)
    return workspace


@pytest.fixture
def call(monkeypatch, capfd, watched):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["epitide", *arguments, "-w", str(watched.root)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capfd.readouterr()

    return run


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("command", "text"), [("run", "[forecast"), ("retrain", "[forcast]"), ("tune", "[presets.none]"), ("serve", "=")]
)
def test_a_broken_config_is_told_once_to_the_last_known_addresses(watched, webhook, call, command, text):
    watched.config_file.write_text(text)
    assert [call(command)[0], call(command)[0]] == [2, 2]
    [(path, subject, message)] = webhook.messages
    assert (path, subject) == ("/s3cret", "the config cannot be read")
    assert message.split("in place. ")[1].splitlines()[0] in call("status")[2]
    [kept] = [path for path in watched.root.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]
    assert stat.S_IMODE(kept.stat().st_mode) == 0o600


def test_an_address_that_was_down_is_tried_again_and_a_removed_one_is_not(watched, webhook, call):
    webhook.down.add("/s3cret")
    watched.config_file.write_text("[forecast")
    call("run")
    webhook.down.clear()
    call("run")
    check_config(TinyWorkspace(watched.root))
    watched.config_file.write_text("[training")
    call("run")
    assert len(webhook.messages) == 1


@pytest.mark.parametrize("store_opens", [True, False])
def test_run_status_and_the_notice_say_that_the_disk_is_full(watched, webhook, call, monkeypatch, store_opens):
    monkeypatch.setattr(room.tempfile, "TemporaryFile", no_space)
    if not store_opens:
        monkeypatch.setattr("epitide.storage.database.connection.connect", no_space)
    full = f"The disk that holds {watched.root} is full."
    code, _, error = call("run")
    assert (code, full in error, full in webhook.messages[0][2]) == (1, True, True)
    code, report, _ = call("status", "--json")
    assert (code, json.loads(report)["faults"][0].startswith(full)) == (1, True)


def test_a_failed_start_stays_in_the_status(call, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(room.tempfile, "TemporaryFile", no_space)
        call("run")
    assert "The last daily run failed: The disk" in call("status")[1]


def test_an_error_of_prefects_is_put_down_to_the_disk_only_if_that_is_full(tmp_path, monkeypatch):
    with pytest.raises(RuntimeError), room.naming_a_full_disk(tmp_path):
        raise RuntimeError("500 Internal Server Error")
    monkeypatch.setattr(room.tempfile, "TemporaryFile", no_space)
    with pytest.raises(FullDiskError), room.naming_a_full_disk(tmp_path):
        raise RuntimeError("500 Internal Server Error")
    monkeypatch.setattr("epitide.service.server.answers", lambda *_, **__: False)
    with subprocess.Popen(["false"]) as process, pytest.raises(FullDiskError):
        Server(Address("unused"), process, tmp_path / "server.log").wait_until_ready()
