from pathlib import Path

import duckdb
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from epitide import tables
from epitide.storage.database.connection import Database, migrate
from epitide.storage.observations.reading import all_versions, known_observations, newest_dates
from epitide.storage.observations.writing import add_observations
from epitide.vocabulary import Vantage
from tests.helpers import day

KNOWN_DAYS = range(30, 34)
dates, known_days, values = st.integers(0, 2), st.sampled_from(KNOWN_DAYS), st.sampled_from([1.0, 2.0, None])


def on(known, cells):
    return {(date, known): value for date, value in cells.items()}


plain_files = st.builds(on, known_days, st.dictionaries(dates, values, min_size=1))
archives = st.dictionaries(st.tuples(dates, known_days), values, min_size=1, max_size=6)


def new_store():
    connection = duckdb.connect(config={"threads": 1})
    migrate(connection, Path("no-publications"))
    return Database(connection)


def deliver(db, number, cells, period="day"):
    """`cells` maps a date and the day on which it became known to a value."""
    rows = [("A", "cases", period, day(date), value, day(known)) for (date, known), value in cells.items()]
    schema = {**tables.DELIVERED, "as_of": tables.DATE}
    table = tables.conform(pd.DataFrame(rows, columns=list(schema)), schema)
    if table["as_of"].nunique() == 1:
        return add_observations(db, "main", number, rows[0][-1], table.drop(columns="as_of"))
    return add_observations(db, "main", number, day(99), table)


def known(db, known_on, origin=30):
    table = known_observations(db, ["main"], Vantage(day(origin), day(known_on)))
    return dict(zip(table["date"].dt.date, table["value"], strict=True))


def oracle(deliveries, known_on):
    versions = [
        (as_of, number, date, value)
        for number, cells in enumerate(deliveries)
        for (date, as_of), value in cells.items()
    ]
    newest = {day(date): value for as_of, _, date, value in sorted(versions) if as_of <= known_on}
    return {date: value for date, value in newest.items() if value is not None}


@settings(max_examples=6)
@given(st.lists(plain_files | archives, min_size=2, max_size=5))
@example([on(30, {0: 1.0}), on(32, {0: 1.0}), on(31, {0: 2.0})])
@example([on(30, {0: 1.0}), on(32, {1: 1.0}), on(33, {0: 1.0}), on(31, {0: 2.0})])
@example([on(30, {0: 1.0, 1: 1.0, 2: 1.0}), on(32, {0: 1.0, 2: 1.0}), on(31, {1: 2.0})])
@example([on(30, {0: 1.0, 1: 1.0}), on(30, {0: 2.0, 1: None}), on(31, {0: 1.0, 1: None}), on(32, {1: 1.0})])
@example([on(32, {0: None}), on(31, {0: 2.0})])
@example([{(0, 30): 1.0, (0, 32): 1.0}, {(0, 31): 2.0, (0, 33): 2.0}])
def test_the_store_agrees_with_keeping_every_delivery_whole(deliveries):
    db = new_store()
    deliveries = [on(29, {9: 5.0}), *deliveries]  # With an earlier delivery, none has to stand in.
    for number, cells in enumerate(deliveries, start=1):
        deliver(db, number, cells)
    for known_on in KNOWN_DAYS:
        assert known(db, known_on) == oracle(deliveries, known_on)
    size = "SELECT (SELECT count(*) FROM observations), (SELECT count(*) FROM confirmations)"
    before = db.rows(size)
    assert deliver(db, 9, deliveries[-1]) == 0
    assert db.rows(size) == before


@pytest.mark.parametrize(("period", "step"), [("day", 1), ("week", 7)])
def test_unchanged_values_cost_one_row_for_the_whole_series(period, step):
    db, series = new_store(), {step * count: 1.0 for count in range(4)}
    assert [deliver(db, 1, on(30, series), period), deliver(db, 2, on(31, series), period)] == [4, 0]
    assert len(all_versions(db, day(99))) == 4
    assert db.rows("SELECT first_date, last_date FROM confirmations") == [(day(0), day(3 * step))]


def test_before_the_first_delivery_it_stands_in_cut_to_earlier_dates():
    db = new_store()
    deliver(db, 1, on(30, {0: 1.0, 1: 1.0}))
    deliver(db, 2, on(31, {0: 2.0}))
    assert known(db, known_on=1, origin=1) == {day(0): 1.0}


def test_a_blank_in_the_first_delivery_outlives_a_back_dated_value():
    db = new_store()
    deliver(db, 1, on(32, {0: None}))
    deliver(db, 2, on(31, {0: 2.0}))
    assert (known(db, 31), known(db, 32)) == ({day(0): 2.0}, {})


def test_a_withdrawn_value_is_not_the_newest():
    db = new_store()
    deliver(db, 1, on(30, {0: 1.0, 1: 1.0}))
    deliver(db, 2, on(31, {1: None}))
    assert newest_dates(db, ["main"], Vantage(day(31), day(31))) == [("main", "cases", "day", day(0))]
