import json

import pytest

from epitide.operations.health.status import read_status
from epitide.pipeline.ingest import ingest_source
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import list_deliveries
from tests.helpers import day, flat
from tests.publisher import Answer, publishing

CASES = {"date": "date", "region": "region", "signals": {"cases": {"column": "cases"}}}
MAINTENANCE = "<!DOCTYPE html><html><body><h1>Down for maintenance</h1></body></html>"


@pytest.fixture
def server(monkeypatch):
    with publishing(monkeypatch) as server:
        yield server


def csv(rows):
    return "region,date,cases\n" + "".join(f"{region},{day(number)},{value}\n" for region, number, value in rows)


def ledger(space):
    with open_store(space) as db:
        return list_deliveries(db)


def ingest(space):
    return ingest_source(space, "feed", space.today())


def test_a_maintenance_page_an_empty_body_and_a_cut_file_change_nothing(space, server):
    space.declare("sources", "feed", location=f"{server.url}/cases.csv", **CASES)
    whole = csv(flat(50, range(21)))
    server.answer(Answer(whole), Answer(MAINTENANCE), Answer(), Answer(whole[:-9]), Answer(MAINTENANCE))
    ingest(space)
    space.run()
    published, stored = space.publications(), space.export("versions")
    space.now += 1
    assert [ingest(space).status for _ in range(4)] == ["quarantined"] * 4
    assert space.export("versions").equals(stored)
    assert [space.latest.resolve().name] == published
    assert "source_quarantined" in space.export("problems")["kind"].tolist()
    assert [delivery.status for delivery in ledger(space)] == ["accepted", *["quarantined"] * 3]
    assert len(list((space.deliveries / "feed").iterdir())) == 4


@pytest.mark.parametrize("method", ["link", "offset"])
def test_a_feed_of_2500_rows_arrives_whole_or_not_at_all(space, server, method):
    rows = [{"region": f"R{n % 125}", "date": str(day(n // 125)), "cases": n} for n in range(2500)]

    def page(request):
        start = int(request.query.get("skip", 0))
        if method == "offset":
            return Answer(csv((row["region"], row["cases"] // 125, row["cases"]) for row in rows[start : start + 1000]))
        link = f"?skip={start + 1000}" if start < 2000 else None
        return Answer(json.dumps({"next": link, "results": rows[start : start + 1000]}))

    paging = (
        {"paging": {"offset": "skip"}}
        if method == "offset"
        else {"paging": {"next_link": "next"}, "records": "results"}
    )
    space.declare("sources", "feed", location=f"{server.url}/cases", **paging, **CASES)
    server.answer(page, Answer(MAINTENANCE), page)
    assert "Page 2" in str(ingest(space).error)
    assert space.export("versions").empty
    assert [(outcome.status, outcome.added) for outcome in (ingest(space), ingest(space))] == [
        ("accepted", 2500),
        ("unchanged", 0),
    ]
    assert space.export("observations")["value"].sum() == sum(range(2500))


@pytest.mark.parametrize(
    ("rows", "loss"),
    [
        (flat(9, range(10), "ABCD"), "40 values instead of 80"),
        (flat(9, range(40), "AB"), "2 regions instead of 4"),
        (flat("", range(10), "ABCD") + flat(9, range(10, 20), "ABCD"), "40 values instead of 80"),
    ],
)
def test_a_shrunken_file_is_quarantined_until_an_override_accepts_it(space, rows, loss):
    space.deliver(flat(5, range(20), "ABCD"))
    assert loss in str(space.deliver(rows).error)
    assert space.export("observations")["value"].tolist() == [5] * 80
    with space.config_file.open("a") as file:
        file.write(
            f'[[overrides]]\naction = "accept_smaller"\nsource = "main"\ndate = {day(21)}\nreason = "Trimmed."\n'
        )
    del space.config
    assert space.deliver(rows).status == "accepted"
    assert set(space.export("observations")["region"]) == set("ABCD")
    assert space.deliver(flat(1, [0]), as_of=22).status == "quarantined"


def test_instalments_and_older_vintages_are_not_shrunken(space):
    space.deliver(flat(5, range(20), "ABCD"), as_of=20)
    assert space.deliver(flat(5, [20], "ABCD"), as_of=21).status == "accepted"
    assert space.deliver(flat(5, range(5), "AB"), as_of=5).status == "accepted"


def test_the_etag_of_the_last_accepted_delivery_is_offered(space, server):
    space.declare("sources", "feed", location=f"{server.url}/cases.csv", **CASES)
    old, new = csv(flat(5, [0])), csv(flat(6, [0]))
    versions = [(old, "a"), (old, "b"), (MAINTENANCE, "bad"), (None, None), (new, "c")]
    server.answer(*(Answer(body, headers={"ETag": tag}) if body else Answer(status=304) for body, tag in versions))
    statuses = []
    for space.now in (21, 21, 22, 22, 22):
        statuses.append(ingest(space).status)
    assert statuses == ["accepted", "unchanged", "quarantined", "unchanged", "accepted"]
    assert [request.headers["If-None-Match"] for request in server.requests] == [None, "a", "b", "b", "b"]


def test_no_secret_reaches_a_message_the_ledger_or_a_publication(space, server, monkeypatch, caplog):
    monkeypatch.setenv("FEED_TOKEN", "s3cret-token")
    caplog.set_level("DEBUG")
    location = f"{server.url}/cases.csv?api_key=s3cret-query"
    space.declare(
        "sources", "feed", location=location, token_env="FEED_TOKEN", headers={"X-Key": "s3cret-key"}, **CASES
    )

    def echo(request):
        return Answer(f"{request.headers['Authorization']},{request.headers['X-Key']},{request.path}\n1,2,3\n")

    server.answer(Answer(csv(flat(5, range(21)))), echo)
    ingest(space)
    error = str(ingest(space).error)
    space.run()
    assert "[hidden]" in error
    assert "s3cret" not in error + str(ledger(space)) + caplog.text
    assert not [path for path in space.latest.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]


@pytest.mark.parametrize(
    "page", ["{}\n1\n", "<html>{}</html>", '{{"error": "{}"}}', "<html>" + "x" * 95 + " {}</html>"]
)
def test_an_echoed_basic_header_reaches_neither_the_message_nor_the_store(space, server, page):
    space.declare("sources", "feed", location=server.url.replace("//", "//reader:s3cret-password@") + "/a.csv", **CASES)
    server.answer(lambda request: Answer(page.format(request.headers["Authorization"])))
    error = str(ingest(space).error)
    start = server.requests[0].headers["Authorization"].removeprefix("Basic ")[:8]
    assert "[hidden]" in error
    assert start not in error + str(ledger(space)) + str(read_status(space))


def test_a_page_that_changes_daily_builds_up_into_a_series_and_a_forecast(space, server):
    def page(request):
        totals = {"North": 9000 + 100 * space.now, "South": 500 + 20 * space.now}
        rows = "".join(f"<tr><td>{state}</td><td>{total:,}</td></tr>" for state, total in totals.items())
        return Answer(
            f"<html><body><h2>Status as on : {space.today():%d %B %Y}, 17:00</h2>"
            f"<table><tr><th>State</th><th>Confirmed</th></tr>{rows}</table></body></html>"
        )

    signals = {"cases": {"column": "Confirmed", "cumulative": True}}
    space.declare("sources", "feed", location=f"{server.url}/", date_after="as on", region="State", signals=signals)
    server.answer(page)
    for space.now in range(5, 14):
        assert ingest(space).added == 2
    space.now = 14
    assert space.export("observations").query("region == 'North'")["value"].tolist()[1:] == [100] * 8
    assert space.run().regions_forecast == 2
    week = space.export("forecasts").query("model == 'ensemble' and period == 'week' and quantile == 0.5")
    assert dict(zip(week["region"], week["value"], strict=True)) == pytest.approx({"North": 700, "South": 140}, rel=0.1)
