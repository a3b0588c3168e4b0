import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from epitide.config.sources import FileSettings, SourceSettings
from epitide.errors import BadDeliveryError, EpitideError
from epitide.operations.exports.tables import export_table
from epitide.operations.setup import add_source
from epitide.sources.parse import parse
from epitide.sources.proposal import propose
from epitide.workspace import Workspace

COLUMNS = {"date": "pe", "region": "ou", "name_column": "ou_name", "signals": {"cases": {"column": "value"}}}
WEEKS = ["2020W52", "2020W53", "2021W1", "2021W2"]
ROWS = [["d", "2021W1", "A", "7"], ["d", "2020W52", "A", "5"], ["d", "2020W53", "B", "2"], ["d", "2021W1", "B", "3"]]


def response(rows, periods=WEEKS, **metadata):
    headers = [{"name": name, "meta": name != "value"} for name in ("dx", "pe", "ou", "value")]
    items = {"A": {"name": "Alpha"}, "B": {"name": "Beta"}, "d": {"name": "Dengue"}}
    dimensions = {"dx": ["d"], "pe": periods, "ou": ["A", "B", "C"], "co": []}
    return json.dumps(
        {"headers": headers, "metaData": {"items": items, "dimensions": dimensions, **metadata}, "rows": rows}
    )


def read(tmp_path, text, **settings):
    (path := tmp_path / "analytics.json").write_text(text)
    return parse(SourceSettings(location=str(path), **COLUMNS, **settings), path)


def values(table):
    return {(row.region, str(row.date.date())): row.value for row in table.itertuples()}


def test_an_absent_row_is_zero_unless_its_period_or_region_has_no_report(tmp_path):
    parsed = read(tmp_path, response(ROWS))
    assert values(parsed.observations) == {
        ("A", "2020-12-27"): 5,
        ("A", "2021-01-03"): 0,
        ("A", "2021-01-10"): 7,
        ("B", "2020-12-27"): 0,
        ("B", "2021-01-03"): 2,
        ("B", "2021-01-10"): 3,
    }
    assert parsed.regions["name"].tolist() == ["Alpha", "Beta"]
    assert "8 rows: 2 taken as zero, and 6 as unknown" in parsed.problems[0].detail


@pytest.mark.parametrize(
    ("value", "absent", "count"), [("0", None, 5), ("0.5", None, 5), ("1", "unknown", 5), ("0", "zero", 6)]
)
def test_absent_rows_are_unknown_beside_stated_zeros_or_fractions(tmp_path, value, absent, count):
    assert (
        read(tmp_path, response([*ROWS, ["d", "2020W53", "A", value]]), absent=absent).observations["value"].count()
        == count
    )


@pytest.mark.parametrize(
    ("codes", "period", "last"),
    [
        (["2015SunW1", "2015SunW2"], "week", "2015-01-17"),
        (["2015WedW4", "2015WedW5"], "week", "2015-02-03"),
        (["202401", "202402"], "month", "2024-02-29"),
        (["20240130", "20240131"], "day", "2024-01-31"),
    ],
)
def test_period_codes(tmp_path, codes, period, last):
    rows = read(tmp_path, response([["d", code, "A", "1"] for code in codes], codes)).observations
    assert (rows["period"].iloc[0], str(rows["date"].max().date())) == (period, last)


@pytest.mark.parametrize(("name", "absent"), [("Beds occupied", None), ("Positivity rate", "zero")])
def test_an_absent_level_or_rate_is_blank(tmp_path, name, absent):
    rows = read(tmp_path, response(ROWS).replace("Dengue", name), absent=absent).observations
    assert (len(rows), rows["value"].count()) == (6, 4)


def test_quarters_are_refused_by_name(tmp_path):
    with pytest.raises(BadDeliveryError, match="'2024Q1' is not a day"):
        read(tmp_path, response([["d", "2024Q1", "A", "1"]], ["2024Q1"]))


class Analytics(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.headers["Authorization"] != "ApiToken d2pat_secret":
            self.send_error(401)
            return
        page = int(parse_qs(urlsplit(self.path).query).get("page", ["1"])[0])
        pager = {"page": page, "pageCount": 2, "pageSize": 3, "total": self.server.total}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(response(ROWS[3 * page - 3 : 3 * page], pager=pager).encode())

    def log_message(self, *_):
        pass


def test_the_api_is_read_to_its_last_page_with_a_token(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Analytics) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/api/analytics?dimension=dx:d&dimension=pe:LAST_4_WEEKS"
        settings = {"location": url, "token_env": "DHIS2_TOKEN", **COLUMNS}
        with pytest.raises(EpitideError, match="DHIS2_TOKEN is not set"):
            add_source(Workspace(tmp_path), None, settings)
        monkeypatch.setenv("DHIS2_TOKEN", "d2pat_secret")
        server.total = 5
        with pytest.raises(EpitideError, match="4 of 5 rows"):
            add_source(Workspace(tmp_path), None, settings)
        server.total = 4
        add_source(Workspace(tmp_path), None, settings)
        server.shutdown()
    found = values(export_table(Workspace(tmp_path), "observations", None))
    assert (len(found), found["B", "2021-01-10"]) == (6, 3)


def test_the_real_response(real_data):
    path = real_data / "examples" / "dhis2_analytics_laos.json"
    options = " ".join(propose(FileSettings(location=str(path)), path).options)
    assert options == "--date pe --region ou --name-column ou_name --signal cases=value --disease cases=dengue"
    parsed = parse(SourceSettings(location=str(path), **COLUMNS), path)
    assert values(parsed.observations)["vBWtCmNNnCG", "2024-02-25"] == 57
    assert parsed.observations["value"].sum() == sum(int(row[3]) for row in json.loads(path.read_text())["rows"])
    assert parsed.regions.set_index("region")["name"]["vBWtCmNNnCG"] == "11 Bolikhamxai"
