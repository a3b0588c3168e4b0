import os
import socket
import socketserver
import threading

import httpx
import pytest

from epitide.config.fetching import FetchSettings
from epitide.errors import InputError
from epitide.service.server import bypassing_proxy
from epitide.sources.fetch import fetch
from tests.publisher import Answer, publishing


class Socks(socketserver.StreamRequestHandler):
    """A SOCKS 5 proxy that answers every request itself."""

    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        self.wfile.write(b"\x05\x00")
        self.rfile.read(10)
        self.wfile.write(b"\x05\x00\x00\x01" + socket.inet_aton("127.0.0.1") + b"\x00\x00")
        while self.rfile.readline().strip():
            pass
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\nproxied")


@pytest.fixture
def proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with socketserver.TCPServer(("127.0.0.1", 0), Socks) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"127.0.0.1:{server.server_address[1]}"
        server.shutdown()


@pytest.fixture
def server(proxy, monkeypatch):
    with publishing(monkeypatch) as server:
        server.answer(Answer("direct"))
        yield server


@pytest.mark.parametrize("scheme", ["socks5", "socks"])
@pytest.mark.parametrize(
    ("exempt", "route"), [("[::1]", "proxied"), ("[::1]:80, fe80::/10,::1/128,*:x,127.0.0.1", "direct")]
)
def test_a_fetch_goes_through_a_socks_proxy_unless_exempt(proxy, server, monkeypatch, tmp_path, scheme, exempt, route):
    monkeypatch.setenv("ALL_PROXY", f"{scheme}://{proxy}")
    monkeypatch.setenv("no_proxy", exempt)
    assert fetch(FetchSettings(location=f"{server.url}/data.csv"), tmp_path, tmp_path).path.read_text() == route


def test_a_client_of_the_workspaces_own_server_goes_round_the_proxy(proxy, server, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy}")
    monkeypatch.setenv("no_proxy", "[::1]")
    monkeypatch.setenv("no_proxy", bypassing_proxy(server.url))
    assert httpx.get(server.url).text == "direct"


@pytest.mark.parametrize(("name", "value"), [("ALL_PROXY", "socks4://me:s3cret@{}"), ("SSL_CERT_FILE", "absent.pem")])
def test_a_setting_that_cannot_work_is_named(proxy, server, monkeypatch, tmp_path, name, value):
    monkeypatch.setenv(name, value.format(proxy))
    with pytest.raises(InputError, match=name) as refusal:
        fetch(FetchSettings(location=f"{server.url}/data.csv"), tmp_path, tmp_path)
    assert "s3cret" not in str(refusal.value)
