import io
import json

import pandas as pd
import pytest

from epitide.errors import BadDeliveryError
from epitide.sources.formats.limits import CELL_CHARACTERS

HEADER = "date,region,cases\n"


def rows(count, first=0):
    return [{"date": "2024-01-01", "region": f"R{number}", "cases": 1} for number in range(first, first + count)]


def as_csv(records):
    return HEADER + "".join("{date},{region},{cases}\n".format(**record) for record in records)


def as_parquet(records):
    pd.DataFrame(records).to_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("written", [as_csv, json.dumps, as_parquet])
def test_rows_and_series_are_read_up_to_their_limits(read, written):
    assert len(read(written(rows(5)), limits={"rows": 5, "series": 5}).observations) == 5
    with pytest.raises(BadDeliveryError, match=r"6 rows, and the limit is 5\..*`limits\.rows`"):
        read(written(rows(6)), limits={"rows": 5})
    with pytest.raises(BadDeliveryError, match=r"6 series, and the limit is 5\..*`limits\.series`"):
        read(written(rows(6)), limits={"series": 5})


def test_each_signal_of_a_region_is_a_series(read):
    signals = {name: {"column": "cases"} for name in ("cases", "deaths")}
    with pytest.raises(BadDeliveryError, match="6 series"):
        read(as_csv(rows(3)), signals=signals, limits={"series": 5})


@pytest.mark.slow
def test_200_000_regions_are_refused_by_default(read):
    with pytest.raises(BadDeliveryError, match="200,000 series, and the limit is 150,000"):
        read(as_csv(rows(200_000)))


@pytest.mark.parametrize("size", [CELL_CHARACTERS + 1, 1_000_000, 3_000_000])
@pytest.mark.parametrize(("written", "before", "row"), [(as_csv, 3, 5), (as_csv, 99, 101), (json.dumps, 3, 4)])
def test_a_long_cell_is_refused_with_its_row_and_the_limit(read, size, written, before, row):
    long = {"date": "2024-01-01", "region": "x" * size, "cases": 1}
    with pytest.raises(BadDeliveryError, match=f"Row {row} has a cell .*limit of 131,072 characters"):
        read(written([*rows(before), long, *rows(2, before)]))


@pytest.mark.parametrize(("opening", "closing", "column"), [("[", "]", 199), ('{"[":', "}", 991)])
def test_deep_json_is_refused_with_the_place_and_the_limit(read, opening, closing, column):
    def nested(levels):
        return f'[{{"date": "2024-01-01", "region": "A", "cases": 1, "x":\n{opening * levels}1{closing * levels}}}]'

    assert len(read(nested(198)).observations) == 1
    with pytest.raises(BadDeliveryError, match=f"limit of 200 levels, at line 2, column {column}\\."):
        read(nested(100_000))
