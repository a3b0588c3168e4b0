import csv
import datetime as dt
import io
import json

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from epitide import tables
from epitide.reports.exports import tables as exports
from epitide.reports.exports.tables import long_forecasts, write_csv, write_parquet
from epitide.reports.site.drawing import json_rows
from epitide.storage.database.coded import coded_table
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS


def written(write, table):
    file = io.BytesIO()
    write(table, file)
    return io.BytesIO(file.getvalue())


def csv_rows(table):
    return list(csv.reader(io.TextIOWrapper(written(write_csv, table), encoding="utf-8", newline="")))


@pytest.mark.parametrize("dtype", ["str", "category"])
@pytest.mark.parametrize(
    ("text", "cell"),
    [(text, text) for text in ["NA", "01001", "a=b", 'Côte, "d"\n=1']]
    + [(text, f"'{text}") for text in ["=1+1", "==1", " +1", "-A1", "@x", "\tx"]],
)
def test_text_stays_text(text, cell, dtype):
    table = pd.DataFrame({"region": pd.Series([text, None], dtype=dtype), "value": [-1.5, None]})
    assert csv_rows(table) == [["region", "value"], [cell, "-1.5"], ["", ""]]
    assert pyarrow.parquet.read_table(written(write_parquet, table))["region"].to_pylist() == [text, None]


def test_a_table_joined_to_an_empty_one_gives_only_its_rows():
    rows = pd.DataFrame({"region": pd.Series(["A", "B"], dtype="str")})
    chunks = pyarrow.chunked_array([[], ["A", "B"]], pyarrow.large_string())
    assert csv_rows(rows.assign(region=pd.array(chunks, dtype="str"))) == [["region"], ["A"], ["B"]]


def test_only_the_cells_that_need_quotes_have_them():
    table = pd.DataFrame({"region": ["Korea, South", "Chad"], "signal": "cases"})
    assert written(write_csv, table).getvalue() == b'region,signal\n"Korea, South",cases\nChad,cases\n'


def test_dates_have_no_time():
    table = pd.DataFrame({"date": pd.to_datetime(["2024-01-07"])})
    assert csv_rows(table)[1] == ["2024-01-07"]
    assert pyarrow.parquet.read_table(written(write_parquet, table))["date"].to_pylist() == [dt.date(2024, 1, 7)]


def test_the_long_form_pairs_each_quantile_with_its_value():
    wide = pd.DataFrame([range(23), range(100, 123)], columns=QUANTILE_COLUMNS).assign(region=["A", "B"], horizon=1)
    long = long_forecasts(tables.conform(wide, tables.FORECASTS)).query("region == 'B'")
    assert list(zip(long["quantile"], long["value"], strict=True)) == list(
        zip(QUANTILE_LEVELS, range(100, 123), strict=True)
    )


def test_an_empty_table_keeps_its_header():
    header = [*tables.FORECAST_KEY, "quantile", "value", "projection", "stratum"]
    assert csv_rows(long_forecasts(tables.empty(tables.FORECASTS))) == [header]


@pytest.mark.parametrize("targets", [0, 1, 7])
def test_files_written_in_pieces_equal_those_written_at_once(targets, monkeypatch):
    regions = ["A", "B\x1f0-4", "C", "D", "E", "F,G", "=H"][:targets]
    keys = {"model": "m", "signal": "s", "period": "day", "origin_date": "2021-01-01", "target_date": "2021-01-02"}
    rows = [
        keys | {"region": region, "horizon": 1} | {name: 100 * row + at for at, name in enumerate(QUANTILE_COLUMNS)}
        for row, region in enumerate(regions)
    ]
    forecasts = tables.conform(pd.DataFrame(rows), tables.FORECASTS)
    forecasts.loc[forecasts["region"] == "C", "q500"] = None
    long = long_forecasts(forecasts)
    parquet, text = pyarrow.parquet.read_table(written(write_parquet, long)), written(write_csv, long).getvalue()
    monkeypatch.setattr(exports, "_ROWS_AT_ONCE", 50)
    monkeypatch.setattr(exports, "_LINES_AT_ONCE", 50)
    assert pyarrow.parquet.read_table(written(write_parquet, long)).equals(parquet)
    assert pyarrow.parquet.read_table(written(exports.write_long_forecasts, forecasts)).equals(parquet)
    assert written(write_csv, long).getvalue() == text
    assert written(lambda wide, file: exports.write_long_csv(wide, QUANTILE_LEVELS, file), forecasts).read() == text


def test_pieces_are_read_into_one_coded_table_in_order():
    schema = {"region": "str", "date": tables.DATE, "value": "float32"}
    rows = {
        "region": ["Ö", "b", "B", "b"],
        "date": [dt.date(2024, 1, day) for day in (1, 3, 4, 2)],
        "value": [1, None, 3, 4],
    }
    pieces = pyarrow.table(rows).to_batches(max_chunksize=2)
    expected = tables.conform(pd.DataFrame(rows), schema).iloc[[2, 3, 1, 0]].reset_index(drop=True)
    pd.testing.assert_frame_equal(tables.decoded(coded_table(pieces, schema, ["region", "date"])), expected)
    pd.testing.assert_frame_equal(tables.decoded(coded_table([], schema, ["region"])), tables.empty(schema))


@pytest.mark.parametrize("shape", [(7,), (7, 0), (7, 5), (7, 3, 5), (0, 2)])
def test_rows_of_json_are_the_rounded_figures(shape):
    values = np.random.default_rng(0).choice([0, -1.26, 3, 1e22, 1e-5, np.nan, -np.nan, np.inf], shape)
    expected = np.where(np.isfinite(values), values.round(6), None).tolist()
    assert list(map(json.loads, json_rows(values, 6))) == expected
