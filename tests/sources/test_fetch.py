import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from epitide.config.sources import SourceSettings
from epitide.errors import InputError, SourceUnavailableError
from epitide.sources.fetch import fetch
from epitide.sources.fetching.addresses import safe_location

BODY = b"\xef\xbb\xbfregion,pop\r\nA,1\r\n"


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        folder = self.path.split("/")[1]
        self.send_response({"files": 200, "cut": 200, "moved": 302, "broken": 500}.get(folder, 404))
        self.send_header("Location", "/files/data.csv")
        self.send_header("Content-Length", str(len(BODY) + (folder == "cut")))
        self.end_headers()
        self.wfile.write(BODY)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def get(tmp_path):
    def get(location, *mirrors):
        source = SourceSettings(location=location, mirrors=list(mirrors), region="region", population_column="pop")
        return fetch(source, tmp_path, tmp_path / "scratch")

    return get


def test_a_relative_path_is_copied_from_the_workspace(get, tmp_path):
    (tmp_path / "data.csv").write_bytes(BODY)
    fetched = get("data.csv")
    assert (fetched.path.parent, fetched.path.read_bytes()) == (tmp_path / "scratch", BODY)
    assert (fetched.file_name, fetched.location) == ("data.csv", str(tmp_path / "data.csv"))
    assert (fetched.sha256, fetched.size) == (hashlib.sha256(BODY).hexdigest(), len(BODY))


def test_a_download_follows_redirects_and_hides_secrets(get, server):
    fetched = get(server.url.replace("//", "//me:secret@") + "/moved/my%20data.csv?key=secret")
    assert (fetched.path.read_bytes(), fetched.file_name) == (BODY, "my data.csv")
    assert fetched.location == f"{server.url}/moved/my%20data.csv"
    assert server.requests[0].endswith("?key=secret")


@pytest.mark.parametrize(("folder", "reason"), [("broken", "500"), ("gone", "404"), ("cut", "failed")])
def test_a_failed_download_leaves_no_file_and_shows_no_secret(get, server, tmp_path, monkeypatch, folder, reason):
    monkeypatch.setattr("epitide.sources.fetching.client.sleep", lambda seconds: None)
    with pytest.raises(SourceUnavailableError, match=reason) as caught:
        get(f"{server.url}/{folder}/data.csv?key=secret")
    assert "secret" not in str(caught.value)
    assert not list((tmp_path / "scratch").iterdir())


def test_mirrors_are_tried_in_order(get, server):
    fetched = get(f"{server.url}/live/data.csv", "folder", f"{server.url}/gone", f"{server.url}/files/", server.url)
    assert fetched.location == f"{server.url}/files/data.csv"
    assert server.requests == ["/gone/data.csv", "/files/data.csv"]


def test_mirrors_never_fall_back_on_the_publisher(get, server):
    with pytest.raises(InputError, match=r"one/data.csv does not exist; .*two/data.csv does not exist"):
        get(f"{server.url}/files/data.csv", "one", "two")
    assert server.requests == []


@pytest.mark.parametrize(
    ("location", "message"),
    [("absent.csv", "absent.csv does not exist"), (".", "is a folder"), ("http://", "not a valid address")],
)
def test_a_mistaken_location_is_an_input_error(get, location, message):
    with pytest.raises(InputError, match=message):
        get(location)


@pytest.mark.parametrize(
    ("location", "shown"),
    [
        ("https://me:p@ss@host/a.csv#token", "https://host/a.csv"),
        ("https://me:p/s?s@host/a.csv", "https://host/a.csv"),
        ("https://host:8080/repo@main/a.csv?to=a@b", "https://host:8080/repo@main/a.csv"),
        ("data/what?.csv", "data/what?.csv"),
    ],
)
def test_safe_location(location, shown):
    assert safe_location(location) == shown
