"""A real HTTP server on loopback, whose answers a test scripts."""

import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from epitide.sources.fetching import client


@dataclass
class Answer:
    """A header whose value is None is not sent."""

    body: bytes | str = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.query = dict(parse_qsl(urlsplit(self.path).query))
        self.server.requests.append(self)
        answers = self.server.answers
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        answer = answer(self) if callable(answer) else answer
        body = answer.body.encode() if isinstance(answer.body, str) else answer.body
        with suppress(ConnectionError):
            self.send_response_only(answer.status)
            for name, value in (
                {"Content-Length": len(body), "Date": self.date_time_string()} | answer.headers
            ).items():
                if value is not None:
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class Publisher(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.pauses = []
        self.answer(Answer(status=404))

    def answer(self, *answers):
        """Give these in turn, and then the last one for ever. Each is an `Answer`, or makes one from the request."""
        self.answers, self.requests = list(answers), []


@contextmanager
def publishing(monkeypatch):
    """The client's pauses between attempts are recorded in `pauses`, and not waited for."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Publisher() as server:
        monkeypatch.setattr(client, "sleep", server.pauses.append)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
