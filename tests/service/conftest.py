import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest

from tests.service.processes import processes_of


@pytest.fixture
def root(tmp_path):
    """A folder whose processes are killed if a test fails before it has stopped them."""
    yield tmp_path
    for process in processes_of(tmp_path):
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def webhook(monkeypatch):
    """A receiver on loopback. It refuses the paths in `down`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.answer((self.path, message["title"].partition(": ")[2], message["message"]), server.messages)

        def do_GET(self):
            self.answer(self.path, server.pings)

        def answer(self, entry, received):
            if self.path not in server.down:
                received.append(entry)
            self.send_response(500 if self.path in server.down else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("EPITIDE_NOTIFY", raising=False)
    monkeypatch.delenv("EPITIDE_HEARTBEAT", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.pings, server.down = [], [], set()
        server.host = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
