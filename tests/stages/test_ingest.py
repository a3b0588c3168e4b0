import pytest

from epitide.errors import InputError
from epitide.stages import ingest
from epitide.stages.adding import add_source
from epitide.stages.ingest import ingest_source, reporting_failures
from epitide.stages.known_data import load_series
from epitide.storage.database import open_store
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


def test_a_back_dated_file_leaves_the_newer_names(space):
    space.declare_source("main", name_column="name")
    for as_of, rows in [(14, ["A,New"]), (10, ["A,Old", "B,Gone"])]:
        (space.root / "main.csv").write_text("date,cases,region,name\n" + "".join(f"{day(0)},1,{r}\n" for r in rows))
        ingest_source(space, "main", day(as_of))
    assert load_series(space, Vantage(day(21), day(21)))[1]["name"].tolist() == ["New", "Gone"]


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
    monkeypatch.setattr(ingest, "parse", lambda source, path: 1 / 0)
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
