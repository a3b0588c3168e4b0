"""The server that a command starts for itself."""

import socket
from contextlib import contextmanager

import pytest

from epitide.service.server import running_server
from epitide.service.server_process import _may_have_automations
from tests.service import processes


@contextmanager
def api_of(home):
    with socket.create_server(("127.0.0.1", 0)) as listener, running_server(home, listener) as server:
        server.wait_until_ready()
        with processes.api_client(server.address.api_url) as api:
            yield api


@pytest.mark.slow
def test_automations_are_served_once_there_is_one(tmp_path):
    with api_of(tmp_path) as api:
        assert not _may_have_automations(tmp_path)
        trigger = {"type": "event", "expect": ["prefect.flow-run.Failed"], "posture": "Reactive"}
        automation = {"name": "tell", "trigger": trigger, "actions": [{"type": "do-nothing"}]}
        api.post("/automations/", json=automation).raise_for_status()
    assert _may_have_automations(tmp_path)
