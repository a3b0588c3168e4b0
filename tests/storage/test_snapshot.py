import duckdb
import numpy as np
import pandas as pd

from epitide import tables
from epitide.pipeline.publication import database
from epitide.storage.database.snapshot import write_snapshot
from epitide.strata import split_keys
from epitide.vocabulary import QUANTILE_COLUMNS

REGIONS = ["O'Brien", "NA", "A\x1f0-4", "A", "01001"]


def forecasts():
    keys = {"model": "m", "signal": "s", "period": "day", "origin_date": "2021-01-01", "horizon": 1}
    rows = [
        keys | {"region": region, "target_date": f"2021-01-0{day}"} | dict.fromkeys(QUANTILE_COLUMNS, 10 * size + day)
        for size, region in enumerate(REGIONS)
        for day in (1, 2)
    ]
    table = tables.conform(pd.DataFrame(rows), tables.FORECASTS)
    table.loc[table["region"] == "NA", QUANTILE_COLUMNS] = np.nan
    return table


def read(path, query):
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{path}' AS other (READ_ONLY)").fetchall()
        return connection.execute(query).fetchall()


def test_coded_pieces_give_the_rows_and_types_of_plain_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_ROWS_AT_ONCE", 3)
    problems = tables.conform(pd.DataFrame({"region": ["A", None], "kind": "gap"}), tables.PROBLEMS)
    given = {"forecasts": forecasts(), "problems": problems, "outbreaks": tables.empty(tables.OUTBREAKS)}
    plain = {name.replace("forecasts", "forecast_quantiles"): split_keys(table) for name, table in given.items()}
    write_snapshot(tmp_path / "plain.duckdb", plain.items())
    coded = {name: split_keys(tables.coded(table)) for name, table in given.items()}
    write_snapshot(tmp_path / "codes.duckdb", database.database_pieces(coded, []))
    for name in [*plain, "forecasts"]:
        for query in (f"DESCRIBE other.{name}", f"FROM other.{name} ORDER BY ALL"):
            assert read(tmp_path / "codes.duckdb", query) == read(tmp_path / "plain.duckdb", query)
    largest_first = read(tmp_path / "codes.duckdb", "SELECT q500 FROM other.forecast_quantiles LIMIT 4")
    assert largest_first == [(41,), (42,), (31,), (32,)]


def test_the_file_has_each_name_once_no_text_beyond_its_rows_and_can_be_exported(tmp_path):
    shown = split_keys(tables.coded(forecasts()).query("region != '01001'"))
    write_snapshot(tmp_path / "one.duckdb", database.database_pieces({"forecasts": shown}, []))
    with duckdb.connect(tmp_path / "one.duckdb", read_only=True) as connection:
        columns = connection.sql("SELECT table_name, column_name, data_type FROM information_schema.columns").fetchall()
        connection.execute(f"EXPORT DATABASE '{tmp_path}/exported'").fetchall()
    assert len({column[:2] for column in columns}) == len(columns)
    assert "01001" not in str(columns)
    with duckdb.connect() as connection:
        connection.execute(f"IMPORT DATABASE '{tmp_path}/exported'").fetchall()
        assert connection.sql("SELECT count(*) FROM forecasts").fetchall() == [(8 * len(QUANTILE_COLUMNS),)]
