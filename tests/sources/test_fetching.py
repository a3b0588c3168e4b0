import gzip
import io
import itertools
import json
import logging
import threading
import zipfile

import httpx
import pytest

from epitide.config.base import parse_settings
from epitide.config.fetching import FetchSettings
from epitide.errors import InputError, SourceUnavailableError
from epitide.sources.fetch import fetch
from epitide.sources.fetching import client
from epitide.sources.fetching.addresses import credentials_for
from epitide.sources.fetching.client import CachedCopy
from tests.publisher import Answer, publishing

BODY = b"region,cases\nA,1\n"
PAST = "Mon, 01 Jan 2024 00:00:00 GMT"
BY_LINK = {"records": "results", "paging": {"next_link": "links.next"}}
BY_OFFSET = {"paging": {"offset": "$offset", "limit": "$limit"}}


@pytest.fixture
def server(monkeypatch):
    with publishing(monkeypatch) as server:
        yield server


@pytest.fixture
def elsewhere(monkeypatch, server):
    with publishing(monkeypatch) as other:
        yield other


@pytest.fixture
def get(server, tmp_path):
    def get(kept=None, **settings):
        source = FetchSettings(**{"location": f"{server.url}/data.csv", **settings})
        return fetch(source, tmp_path, tmp_path / "scratch", kept)

    return get


def pages(fetched):
    with zipfile.ZipFile(fetched.path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def linked(records, link):
    return Answer(json.dumps({"results": records, "links": {"next": link}}))


def test_passing_failures_are_retried_with_growing_pauses(get, server):
    cut = Answer(BODY * 9, headers={"Content-Length": 999})
    server.answer(Answer(status=429), cut, Answer(status=503), Answer(BODY))
    assert get().path.read_bytes() == BODY
    assert [int(pause) for pause in server.pauses] == [1, 2, 4]


@pytest.mark.parametrize(("status", "requests"), [(500, 4), (429, 4), (400, 1), (403, 1), (404, 1), (206, 1), (304, 1)])
def test_only_passing_failures_are_retried(get, server, status, requests):
    server.answer(Answer(status=status))
    with pytest.raises(SourceUnavailableError, match=f"answered {status}"):
        get()
    assert len(server.requests) == requests


@pytest.mark.parametrize(("asked", "pause"), [("30", 30), ("Mon, 01 Jan 2024 00:00:45 GMT", 45), ("soon", 1)])
def test_retry_after_is_honoured(get, server, asked, pause):
    server.answer(Answer(status=429, headers={"Retry-After": asked, "Date": PAST}), Answer(BODY))
    get()
    assert [int(pause) for pause in server.pauses] == [pause]


def test_a_long_retry_after_ends_the_attempt(get, server):
    server.answer(Answer(status=503, headers={"Retry-After": "3600"}))
    with pytest.raises(SourceUnavailableError, match="pause of 3,600 s"):
        get()
    assert (len(server.requests), server.pauses) == (1, [])


def test_a_silent_server_times_out(get, server):
    released = threading.Event()
    server.answer(lambda request: released.wait(10) and Answer())
    with pytest.raises(SourceUnavailableError, match=r"silent for 0\.05 s"):
        get(limits={"silence_seconds": 0.05, "attempts": 2})
    released.set()
    assert len(server.pauses) == 1


def test_a_slow_download_has_a_deadline(get, server, monkeypatch):
    monkeypatch.setattr(client, "monotonic", itertools.count(step=40).__next__)
    server.answer(Answer(BODY))
    with pytest.raises(SourceUnavailableError, match="more than 1 minutes"):
        get(limits={"minutes": 1})


def test_endless_redirects_are_refused(get, server):
    server.answer(Answer(status=302, headers={"Location": "/again"}))
    with pytest.raises(SourceUnavailableError, match="redirects more than 10 times"):
        get()


@pytest.mark.parametrize(
    "answer",
    [
        Answer(headers={"Content-Length": 10**12}),
        Answer(b"x" * 2000, headers={"Content-Length": None}),
        Answer(gzip.compress(b"x" * 2000), headers={"Content-Encoding": "gzip"}),
    ],
)
def test_a_download_over_the_limit_is_refused_at_once(get, server, tmp_path, answer):
    server.answer(answer)
    with pytest.raises(InputError, match=r"over 0\.001 MB.*limits\.download_mb"):
        get(limits={"download_mb": 0.001})
    assert (len(server.requests), list((tmp_path / "scratch").iterdir())) == (1, [])


def test_a_local_file_over_the_limit_is_refused(get, tmp_path):
    (tmp_path / "big.csv").write_bytes(b"x" * 2000)
    with pytest.raises(InputError, match=r"limits\.download_mb"):
        get(location="big.csv", limits={"download_mb": 0.001})


@pytest.mark.parametrize(
    ("mark", "value", "condition"), [("ETag", '"1"', "If-None-Match"), ("Last-Modified", PAST, "If-Modified-Since")]
)
def test_an_unchanged_file_is_not_downloaded_again(get, server, mark, value, condition):
    server.answer(
        lambda r: Answer(status=304) if r.headers[condition] == value else Answer(BODY, headers={mark: value})
    )
    first = get()
    kept = CachedCopy(first.path, first.sha256, first.validators)
    again = get(kept)
    assert (again.path.read_bytes(), again.validators) == (BODY, first.validators)
    get(kept, location=f"{server.url}/data.csv?year=2025")
    first.path.write_bytes(b"damaged")
    assert get(kept).path.read_bytes() == BODY
    assert [request.headers[condition] for request in server.requests] == [None, value, None, None]


def test_a_time_from_the_second_of_the_request_is_not_trusted(get, server):
    server.answer(Answer(BODY, headers={"Last-Modified": PAST, "Date": PAST}))
    assert get().validators.last_modified is None


@pytest.mark.parametrize(("header", "sent"), [("Authorization", "Bearer t0ken"), ("X-App-Token", "t0ken")])
def test_credentials_follow_no_redirect_or_link_to_another_server(get, server, elsewhere, monkeypatch, header, sent):
    monkeypatch.setenv("FEED_TOKEN", "t0ken\n")
    server.answer(
        Answer(status=302, headers={"Location": "/moved"}),
        linked([1], "?page=2"),
        Answer(status=307, headers={"Location": f"{elsewhere.url}/2"}),
    )
    elsewhere.answer(linked([2], f"{elsewhere.url}/3"), linked([3], None))
    assert len(pages(get(**BY_LINK, token_env="FEED_TOKEN", token_header=header, headers={"X-Key": "k"}))) == 3
    assert [request.path for request in server.requests] == ["/data.csv", "/moved", "/moved?page=2"]
    assert [(r.headers[header], r.headers["X-Key"]) for r in server.requests] == [(sent, "k")] * 3
    assert [(r.headers[header], r.headers["X-Key"]) for r in elsewhere.requests] == [(None, None)] * 2


@pytest.mark.parametrize(
    ("home", "url", "trusted"),
    [
        ("http://a.test", "https://a.test/x", True),
        ("https://a.test", "https://A.test:443/x", True),
        ("https://a.test", "http://a.test/x", False),
        ("https://a.test", "https://cdn.a.test/x", False),
    ],
)
def test_which_addresses_count_as_the_same_server(home, url, trusted):
    assert bool(credentials_for(httpx.URL(url), FetchSettings(location=home, headers={"X-Key": "k"}))) == trusted


def test_a_refusal_names_the_unset_variable_and_the_log_hides_the_query(get, server, monkeypatch, caplog):
    monkeypatch.delenv("FEED_TOKEN", raising=False)
    server.answer(Answer(status=401))
    with caplog.at_level(logging.INFO, "httpx"), pytest.raises(SourceUnavailableError, match="FEED_TOKEN is not set"):
        get(location=f"{server.url}/data.csv?key=secret", token_env="FEED_TOKEN")
    assert "data.csv" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize(
    "mistake", [{"token_env": "s3cret-token"}, {"headers": "s3cret"}, {"headers": {"A": "s3cret\n"}}]
)
def test_a_misplaced_secret_is_refused_without_being_quoted(mistake):
    with pytest.raises(InputError) as caught:
        parse_settings(FetchSettings, {"location": "a.csv", **mistake}, "config")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(("cap", "offsets"), [(1000, [0, 1000, 2000, 2500]), (900, [0, 900, 1800, 2500])])
@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_an_offset_feed_is_paged_to_its_end_into_the_same_zip(get, server, cap, offsets, suffix):
    def page(offset):
        numbers = range(2500)[offset : offset + cap]
        return json.dumps(list(numbers)) if suffix == "json" else "n,note\n" + "".join(f'{n},"a\nb"\n' for n in numbers)

    server.answer(lambda request: Answer(page(int(request.query["$offset"]))))
    fetched = get(location=f"{server.url}/feed?$order=:id", **BY_OFFSET)
    assert [r.query for r in server.requests] == [
        {"$order": ":id", "$limit": "1000", "$offset": str(n)} for n in offsets
    ]
    assert pages(fetched) == {f"page-0000{n + 1}.{suffix}": page(offsets[n]).encode() for n in range(3)}
    assert (fetched.fault, fetched.file_name) == (None, "feed.zip")
    assert get(**BY_OFFSET).sha256 == fetched.sha256
    assert zipfile.ZipFile(io.BytesIO(fetched.path.read_bytes())).infolist()[0].date_time[0] == 1980


@pytest.mark.parametrize(
    ("settings", "answers", "fault"),
    [
        (BY_LINK, [linked([1], "/2"), Answer("<html>Back soon</html>")], "Page 2 is not complete JSON"),
        (BY_LINK, [linked([1], "/2"), Answer('{"error": "busy"}')], "Page 2 has no list of records at 'results'"),
        (BY_LINK, [linked([1], "/same")], "Page 2 repeats an earlier one"),
        (BY_LINK, [linked([1], 2)], "Page 1 has no address at 'links.next'"),
        (BY_LINK, [Answer('{"results": [1], "next": "/2"}')], "but has one named 'next'"),
        (BY_OFFSET, [Answer("[1]")], "Page 2 repeats an earlier one"),
        (BY_OFFSET, [Answer("[1]"), Answer("[2, 3")], "Page 2 is not complete JSON"),
        (BY_OFFSET, [Answer("n\n1\n"), Answer("Back soon")], "Page 2 does not start with the feed's columns"),
        (BY_OFFSET, [Answer(json.dumps([1] * 1000)), Answer()], "Page 2 is not complete JSON"),
    ],
)
def test_a_feed_that_breaks_off_never_passes_for_a_whole_one(get, server, settings, answers, fault):
    server.answer(*answers)
    assert fault in get(**settings).fault


@pytest.mark.parametrize(("limits", "key"), [({"pages": 3}, "pages"), ({"download_mb": 0.0002}, "download_mb")])
def test_limits_count_over_all_pages(get, server, limits, key):
    server.answer(lambda request: linked([len(server.requests)], "/more"))
    with pytest.raises(InputError, match=f"limits.{key}"):
        get(**BY_LINK, limits=limits)
    assert len(server.requests) in (4, 5)


def test_a_mirror_is_not_paged_and_gets_no_credentials(get, server):
    server.answer(Answer("[1]"))
    fetched = get(**BY_OFFSET, mirrors=[f"{server.url}/copy"], mirror_file="cases.json", headers={"X-Key": "k"})
    assert (fetched.path.read_bytes(), fetched.file_name) == (b"[1]", "cases.json")
    assert [(request.path, request.headers["X-Key"]) for request in server.requests] == [("/copy/cases.json", None)]
