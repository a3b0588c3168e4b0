import json

import pytest

from epitide.errors import InputError
from epitide.operations.setup import add_source
from epitide.pipeline import reading
from epitide.pipeline.ingest import ingest_source, reporting_failures
from epitide.pipeline.known_data import read_delivered
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import list_deliveries
from epitide.vocabulary import Vantage
from tests.helpers import day, flat


def values(space, as_of=None):
    return space.export("observations", as_of)["value"].tolist()


def test_a_repeated_delivery_adds_nothing_and_is_kept_byte_for_byte(space):
    outcomes = [space.deliver(flat(5, range(3)), as_of=as_of) for as_of in (10, 10, 11)]
    assert [(one.status, one.added) for one in outcomes] == [("accepted", 3), ("unchanged", 0), ("unchanged", 0)]
    assert len(space.export("versions")) == 3
    [kept] = (space.deliveries / "main").iterdir()
    assert kept.read_bytes() == (space.root / "main.csv").read_bytes()


def test_a_back_dated_file_does_not_outlive_a_later_repeat(space):
    for value, as_of in [(5, 10), (5, 14), (7, 12)]:
        space.deliver(flat(value, [0]), as_of=as_of)
    assert [values(space, as_of) for as_of in (11, 13, 14)] == [[5], [7], [5]]


def test_a_repeat_is_not_read_and_confirms_only_what_its_file_holds(space, monkeypatch):
    space.deliver(flat(5, range(3)), as_of=9)
    space.deliver([("A", 0, 5), ("A", 1, 6)], as_of=10)
    with monkeypatch.context() as patch:
        patch.setattr(reading, "parse", None)
        assert [ingest_source(space, "main", day(n)).status for n in (11, 14)] == ["unchanged"] * 2
    space.deliver(flat(7, range(3)), as_of=12)
    assert [values(space, as_of) for as_of in (13, 14)] == [[7, 7, 7], [5, 6, 7]]


def test_a_repeat_does_not_confirm_another_file_of_the_same_day(space):
    for value, days, as_of in [(5, [0, 1], 10), (5, [0], 10), (5, [0], 14), (7, [0, 1], 12)]:
        space.deliver(flat(value, days), as_of=as_of)
    assert values(space) == [5, 7]


def test_swapped_columns_are_read_by_name_and_a_renamed_one_is_refused_with_both_names(space):
    space.deliver(flat(5, [0]))
    (space.root / "main.csv").write_text(f"deaths,cases,date,region\n1,6,{day(0)},A\n")
    ingest_source(space, "main", day(21))
    (space.root / "main.csv").write_text(f"cases,deaths,date,area\n9,1,{day(0)},A\n")
    message = str(ingest_source(space, "main", day(21)).error)
    assert "no column 'region'" in message
    assert message.endswith("New since the last accepted file: 'area'.")
    assert values(space) == [6]


def test_a_repeated_key_in_a_covariates_file_adds_no_rows_and_is_never_summed(space):
    space.deliver(flat(5, range(3)))
    rows = "".join(f"A,{day(n)},{tests}\n" for n, tests in [(0, 90), (0, 90), (1, 10), (1, 12), (2, 80)])
    (space.root / "tests.csv").write_text("region,date,n\n" + rows)
    settings = {"date": "date", "region": "region", "signals": {"tests": {"column": "n"}}}
    space.declare("sources", "tests", location="tests.csv", **settings)
    assert [problem.kind for problem in ingest_source(space, "tests", day(21)).problems] == ["conflicting_rows"]
    assert values(space) == [5, 5, 5, 90, 80]


def test_a_regions_file_is_missed_only_once_it_has_been_there(space):
    space.declare("presets", "indonesia", mirrors=["."])
    record = {"tanggal": 1704585600000, "KASUS": 4, "MENINGGAL": 0, "SEMBUH": 1, "AKUMULASI_DIRAWAT_OR_ISOLASI": 3}
    file, statuses = space.root / "prov_detail_BALI.json", []
    for step in (lambda: None, lambda: file.write_text(json.dumps({"list_perkembangan": [record]})), file.unlink):
        step()
        statuses.append(ingest_source(space, "indonesia-bali", day(21)).status)
    assert statuses == ["absent", "accepted", "unavailable"]


def test_a_back_dated_file_leaves_the_newer_names(space):
    space.declare_source("main", name_column="name")
    for as_of, rows in [(14, ["A,New"]), (10, ["A,Old", "B,Gone"])]:
        (space.root / "main.csv").write_text("date,cases,region,name\n" + "".join(f"{day(0)},1,{r}\n" for r in rows))
        ingest_source(space, "main", day(as_of))
    assert read_delivered(space, Vantage(day(21), day(21))).regions["name"].tolist() == ["New", "Gone"]


def test_a_bad_file_is_quarantined_and_changes_nothing(space):
    space.deliver(flat(5, range(2)))
    (space.root / "main.csv").write_text("other,columns\n1,2\n")
    outcome = ingest_source(space, "main", day(21))
    with pytest.raises(InputError, match="Source 'main'"), reporting_failures([outcome]):
        pass
    assert values(space) == [5, 5]
    with open_store(space) as db:
        assert [delivery.status for delivery in list_deliveries(db)] == ["accepted", "quarantined"]


def test_a_file_that_trips_the_reader_is_quarantined_and_listed_without_any_data(space, monkeypatch):
    monkeypatch.setattr(reading, "parse", lambda source, path: 1 / 0)
    assert space.deliver(flat(5, range(2))).status == "quarantined"
    assert space.export("problems")["kind"].tolist() == ["source_quarantined"]
    assert values(space) == []


def test_a_source_is_declared_only_if_it_can_be_read(space):
    path = space.root / "counts.csv"
    path.write_text(f"date,n\n{day(0)},4\n")
    settings = {"location": str(path), "date": "date", "region_name": "A", "signals": {"cases": {"column": "m"}}}
    with pytest.raises(InputError, match="'m'"):
        add_source(space, None, settings)
    assert "counts" not in space.config_file.read_text()
    assert add_source(space, None, {**settings, "signals": {"cases": {"column": "n"}}}).added == 1
    assert space.config.sources["counts"].location == "counts.csv"


def test_correcting_a_declaration_withdraws_what_the_mistake_had_read(space):
    space.deliver(flat(5, range(3), regions=("A", "Total")))
    space.declare_source("main", where={"region": "A"})
    ingest_source(space, "main", space.today())
    assert space.export("observations")["region"].tolist() == ["A"] * 3
